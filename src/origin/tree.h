#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <absl/container/btree_set.h>

#include "origin/catalog.h"
#include "origin/real_file.h"

namespace nearfs::origin {

// A file of the export, as the catalog and the disk know it.
struct File {
  FileId id{};
  state::File record;
  RealFile real;
};

// Maps ids to the real files of the export. Gives ids to files as it first meets them, and notices
// edits that were made behind the origin's back. Not thread-safe.
class Tree {
 public:
  // Told of a file that was edited or removed directly, while its path can still be asked for.
  using EditHandler = std::function<void(FileId)>;

  static Result<std::unique_ptr<Tree>> Open(const std::string& path, bool moved, Catalog& catalog);
  void OnEdit(EditHandler handler) { on_edit_ = std::move(handler); }

  // ---- With a check for direct edits. ESTALE if the file is gone. ----

  Result<File> Find(FileId id);
  Result<File> FindDirectory(FileId id);
  // Find, for an entry of a directory that is at hand.
  Result<File> FindIn(const File& directory, const wire::Entry& entry);

  // Compares names with the catalog. This finds an edit that came in the middle of a change of our
  // own, and so is part of the fingerprint that we took for ours.
  void CheckNames(FileId directory, const absl::btree_set<std::string>& names);

  // The file of that name, or kNoFile.
  Result<FileId> Lookup(File& directory, const std::string& name);
  // Makes the catalog's entries for a directory match the real ones.
  Status Scan(File& directory);
  Result<wire::Answer::Page> List(File& directory, uint64_t position, bool one_name);

  // ---- Without one, for those who are changing the export. ----

  Result<File> Locate(FileId id);
  // Stores the record, and accepts the real file's present state as our own doing.
  void Remember(File& file);
  Result<UniqueFd> OpenForIo(File& file, int flags);
  // `empty` says that a directory has no entries to scan.
  void Register(FileId id, const RealFile& real, Timestamp ctime, bool empty = false);
  void AddName(FileId id, const wire::Name& name);
  // For an exchange: the old name's entry is left for the other file to take.
  void Rename(FileId id, const wire::Name& from, const wire::Name& to);
  // Forgets the file too, if that leaves it with no name and it is not parked.
  void DropName(FileId id, const wire::Name& name);
  void Forget(FileId id);

  // ---- Looking ----

  Attributes AttributesOf(const File& file) const;
  // Relative to the export; "." for the root, and empty for a file with no name.
  std::string PathOf(FileId id);
  const RealFile& root() const { return root_; }

 private:
  Tree(RealFile root, Catalog& catalog);

  std::optional<std::vector<std::string>> PathTo(const wire::Name& name);
  void CheckForEdit(File& file);
  void RestoreMtime(File& file);
  void Adopt(const wire::Name& name, const RealFile& real);
  void Lose(FileId id, const wire::Name& name);

  RealFile root_;
  const bool on_cephfs_;
  Catalog& catalog_;
  EditHandler on_edit_ = [](FileId) {};
};

wire::Name MakeName(FileId directory, std::string_view name);
// `directory` is as Tree::PathOf gives it.
std::string PathIn(const std::string& directory, const std::string& name);

}  // namespace nearfs::origin

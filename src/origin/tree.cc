#include "origin/tree.h"

#include <sys/xattr.h>

#include <algorithm>
#include <map>
#include <utility>

#include <absl/strings/str_join.h>

#include "nearfs/base/text.h"

namespace nearfs::origin {
namespace {

// A search for one name brings the whole directory if it is this small, or else a few neighbours.
constexpr int kSmallDirectory = 256;
constexpr int kNeighbours = 16;
// Ends the walk up a loop, which direct renames can leave in the catalog.
constexpr size_t kMaxDepth = 65536;

std::unexpected<Error> Gone() { return Fail(ESTALE, "the file is no longer in the export"); }

void TakeFingerprint(const RealFile& real, state::File& record) {
  record.set_fingerprint(real.fingerprint());
  *record.mutable_mtime() = ToWire(real.attributes().mtime);
}

void EraseName(state::File& record, const wire::Name& name) {
  auto& names = *record.mutable_names();
  const auto found = std::find_if(names.begin(), names.end(), [&](const wire::Name& known) {
    return known.directory() == name.directory() && known.name() == name.name();
  });
  if (found != names.end()) names.erase(found);
}

std::string_view NameOfEntry(std::string_view key) { return Key::After(key, 2); }

wire::Answer::Page ReadPage(Catalog& catalog, FileId directory, uint64_t begin, int most) {
  wire::Answer::Page page;
  page.set_begin(begin);
  page.set_end(kAllPositions.end);
  uint64_t last = 0;
  catalog.Scan(rows::Entries(directory), rows::Entries(directory).key.Add(begin),
               [&](std::string_view key, const state::Entry& stored) {
                 const uint64_t position = Key::NumberAt(key, 1);
                 if (page.entries_size() >= most && position != last) {
                   page.set_end(position);
                   return false;
                 }
                 last = position;
                 wire::Entry& entry = *page.add_entries();
                 entry.set_name(std::string(NameOfEntry(key)));
                 entry.set_file(stored.file());
                 entry.set_type(stored.type());
                 return true;
               });
  return page;
}

std::map<std::string, FileId> AllEntries(Catalog& catalog, FileId directory) {
  std::map<std::string, FileId> entries;
  catalog.ForEach(rows::Entries(directory), [&](std::string_view key, const state::Entry& entry) {
    entries.emplace(NameOfEntry(key), FileId{entry.file()});
  });
  return entries;
}

}  // namespace

wire::Name MakeName(FileId directory, std::string_view name) {
  wire::Name made;
  made.set_directory(Raw(directory));
  made.set_name(std::string(name));
  return made;
}

std::string PathIn(const std::string& directory, const std::string& name) {
  return directory.empty() || directory == "." ? name : directory + "/" + name;
}

Tree::Tree(RealFile root, Catalog& catalog)
    : root_(std::move(root)),
      on_cephfs_(getxattr(root_.proc_path().c_str(), "ceph.dir.entries", nullptr, 0) > 0),
      catalog_(catalog) {}

Result<std::unique_ptr<Tree>> Tree::Open(const std::string& path, bool moved, Catalog& catalog) {
  NEARFS_ASSIGN(RealFile root, RealFile::OpenRoot(path));
  std::unique_ptr<Tree> tree(new Tree(std::move(root), catalog));
  state::Header header = catalog.Get(rows::Header()).value_or(state::Header());
  if (auto record = catalog.Get(rows::File(kRootId)); !record) {
    tree->Register(kRootId, tree->root_, tree->root_.attributes().ctime);
  } else if (!tree->root_.Is(record->identity())) {
    // Either may change alone: the path by a move, the identity by a restore.
    if (header.export_path() != path && !moved) {
      return Fail(
          EINVAL,
          "the state folder belongs to the export " + Printable(header.export_path()) +
              "; name another with --state, or add --moved if this is a copy of that export");
    }
    NEARFS_ASSIGN(const std::vector<std::string> names, tree->root_.ReadDirectory());
    if (names.empty() && !ReadPage(catalog, kRootId, kAllPositions.begin, 1).entries().empty()) {
      return Fail(ENOENT, Printable(path) +
                              " is empty, and not the directory that was exported "
                              "before; mount its disk, or start afresh with another --state");
    }
    *record->mutable_identity() = tree->root_.identity();
    catalog.Put(rows::File(kRootId), *record);
  }
  header.set_export_path(path);
  catalog.Put(rows::Header(), header);
  return tree;
}

Result<File> Tree::Find(FileId id) {
  Result<File> file = Locate(id);
  if (file) {
    CheckForEdit(*file);
  } else if (file.error().code == ESTALE && catalog_.Get(rows::File(id))) {
    on_edit_(id);  // Its names go when their directories are next scanned.
  }
  return file;
}

Result<File> Tree::FindDirectory(FileId id) {
  NEARFS_ASSIGN(File file, Find(id));
  if (!file.real.attributes().is_directory()) return Fail(ENOTDIR);
  return file;
}

Result<File> Tree::FindIn(const File& directory, const wire::Entry& entry) {
  const FileId id{entry.file()};
  auto record = catalog_.Get(rows::File(id));
  auto real = directory.real.Child(entry.name());
  if (!record || !real || !real->Is(record->identity())) return Find(id);
  File file{.id = id, .record = *std::move(record), .real = *std::move(real)};
  CheckForEdit(file);
  return file;
}

void Tree::CheckNames(FileId id, const absl::btree_set<std::string>& names) {
  Result<File> directory = Locate(id);
  if (!directory || !directory->record.scanned()) return;
  for (const std::string& name : names) {
    if (id == kRootId && name == kHiddenFolder) continue;
    const auto entry = catalog_.Get(rows::Entry(id, name));
    const auto record = entry ? catalog_.Get(rows::File(FileId{entry->file()})) : std::nullopt;
    const Result<RealFile> real = directory->real.Child(name);
    if (real ? record && real->Is(record->identity()) : !entry || !IsAbsence(real.error()))
      continue;
    directory->record.clear_fingerprint();
    return CheckForEdit(*directory);
  }
}

Result<FileId> Tree::Lookup(File& directory, const std::string& name) {
  NEARFS_TRY(Scan(directory));
  const auto entry = catalog_.Get(rows::Entry(directory.id, name));
  return entry ? FileId{entry->file()} : kNoFile;
}

Result<wire::Answer::Page> Tree::List(File& directory, uint64_t position, bool one_name) {
  NEARFS_TRY(Scan(directory));
  if (!one_name) return ReadPage(catalog_, directory.id, position, kPageEntries);
  wire::Answer::Page all = ReadPage(catalog_, directory.id, kAllPositions.begin, kSmallDirectory);
  return position < all.end() ? all : ReadPage(catalog_, directory.id, position, kNeighbours);
}

Result<File> Tree::Locate(FileId id) {
  auto record = catalog_.Get(rows::File(id));
  if (!record) return Gone();
  // The hidden name comes first. A file may have thousands of others, so each path is made in turn.
  for (int i = -1; i < record->names_size(); ++i) {
    std::optional<std::vector<std::string>> path;
    if (i >= 0) {
      path = PathTo(record->names(i));
    } else if (record->parked()) {
      path = std::vector{kHiddenFolder, std::to_string(Raw(id))};
    } else if (id == kRootId) {
      path.emplace();
    }
    if (!path) continue;
    Result<RealFile> real = root_.Below(*path);
    if (!real && !IsAbsence(real.error())) return Fail(real.error());
    if (real && real->Is(record->identity())) {
      return File{.id = id, .record = *std::move(record), .real = *std::move(real)};
    }
  }
  return Gone();
}

void Tree::Remember(File& file) {
  // If this fails, the next look takes our change for a direct edit, which is safe.
  if (file.real.Restat()) TakeFingerprint(file.real, file.record);
  catalog_.Put(rows::File(file.id), file.record);
}

Result<UniqueFd> Tree::OpenForIo(File& file, int flags) {
  if (!file.real.attributes().is_regular()) return Fail(EINVAL, "not a regular file");
  Result<UniqueFd> fd = file.real.Open(flags);
  if (file.real.MayLendPermissions()) Remember(file);
  return fd;
}

void Tree::Register(FileId id, const RealFile& real, Timestamp ctime, bool empty) {
  state::File record;
  record.set_scanned(empty);
  *record.mutable_identity() = real.identity();
  *record.mutable_ctime() = ToWire(ctime);
  TakeFingerprint(real, record);
  record.set_version(Raw(catalog_.New<Version>()));
  record.set_content_version(record.version());
  catalog_.Put(rows::File(id), record);
  if (!real.attributes().is_directory()) {
    catalog_.Put(rows::Inode(record.identity().inode(), id), state::Entry());
  }
}

void Tree::AddName(FileId id, const wire::Name& name) {
  auto record = catalog_.Get(rows::File(id));
  if (!record) return;
  *record->add_names() = name;
  catalog_.Put(rows::File(id), *record);
  state::Entry entry;
  entry.set_file(Raw(id));
  entry.set_type(record->identity().type());
  catalog_.Put(rows::Entry(FileId{name.directory()}, name.name()), entry);
}

void Tree::Rename(FileId id, const wire::Name& from, const wire::Name& to) {
  auto record = catalog_.Get(rows::File(id));
  if (!record) return;
  EraseName(*record, from);
  catalog_.Put(rows::File(id), *record);
  AddName(id, to);
}

void Tree::DropName(FileId id, const wire::Name& name) {
  catalog_.Delete(rows::Entry(FileId{name.directory()}, name.name()));
  auto record = catalog_.Get(rows::File(id));
  if (!record) return;
  EraseName(*record, name);
  catalog_.Put(rows::File(id), *record);
  if (record->names().empty() && !record->parked()) Forget(id);
}

void Tree::Forget(FileId id) {
  if (const auto record = catalog_.Get(rows::File(id))) {
    catalog_.Delete(rows::Inode(record->identity().inode(), id));
    catalog_.Delete(rows::File(id));
  }
}

Attributes Tree::AttributesOf(const File& file) const {
  Attributes attributes = file.real.attributes();
  attributes.ctime = FromWire(file.record.ctime());
  if (file.record.parked()) --attributes.nlink;
  if (file.id == kRootId && attributes.nlink > 2 && root_.Child(kHiddenFolder)) --attributes.nlink;
  return attributes;
}

std::string Tree::PathOf(FileId id) {
  if (id == kRootId) return ".";
  const auto record = catalog_.Get(rows::File(id));
  if (!record || record->names().empty()) return {};
  const auto path = PathTo(record->names(0));
  return path ? absl::StrJoin(*path, "/") : std::string();
}

std::optional<std::vector<std::string>> Tree::PathTo(const wire::Name& name) {
  std::vector<std::string> path = {name.name()};
  for (FileId at{name.directory()}; at != kRootId;) {
    const auto record = catalog_.Get(rows::File(at));
    if (!record || record->names().empty() || path.size() > kMaxDepth) return std::nullopt;
    path.push_back(record->names(0).name());
    at = FileId{record->names(0).directory()};
  }
  std::ranges::reverse(path);
  return path;
}

void Tree::CheckForEdit(File& file) {
  state::File& record = file.record;
  const bool interrupted =
      record.unflushed_in_run() != 0 && record.unflushed_in_run() != Raw(catalog_.run());
  if (!interrupted && record.fingerprint() == file.real.fingerprint()) {
    if (FromWire(record.mtime()) == file.real.attributes().mtime) return;
    if (on_cephfs_) return RestoreMtime(file);
  }
  // The holder of the XLD will send again whatever a crash interrupted.
  const bool ours = interrupted && catalog_.Get(rows::Xld(file.id));
  TakeFingerprint(file.real, record);
  if (interrupted) record.set_unflushed_in_run(0);
  record.set_scanned(false);
  if (!ours) {
    *record.mutable_ctime() = ToWire(file.real.attributes().ctime);
    record.set_version(Raw(catalog_.New<Version>()));
    record.set_content_version(record.version());
  }
  catalog_.Put(rows::File(file.id), record);
  if (!ours) on_edit_(file.id);
}

// When CephFS evicts a client, it gives the files that were lately written there the time at which
// their data arrived, whatever had been set and synced since. It leaves their ctime.
void Tree::RestoreMtime(File& file) {
  if (file.real.SetTimes(std::nullopt, FromWire(file.record.mtime())))
    std::ignore = file.real.Flush();
  Remember(file);
}

Status Tree::Scan(File& directory) {
  if (directory.record.scanned()) return {};
  NEARFS_ASSIGN(const std::vector<std::string> names, directory.real.ReadDirectory());
  std::map<std::string, FileId> unseen = AllEntries(catalog_, directory.id);
  for (const std::string& name : names) {
    if (directory.id == kRootId && name == kHiddenFolder) continue;
    const Result<RealFile> real = directory.real.Child(name);
    if (!real && IsAbsence(real.error())) continue;
    if (!real) return Fail(real.error().Within(Printable(name)));
    if (const auto known = unseen.extract(name)) {
      const auto record = catalog_.Get(rows::File(known.mapped()));
      if (record && real->Is(record->identity())) continue;
      Lose(known.mapped(), MakeName(directory.id, name));
    }
    Adopt(MakeName(directory.id, name), *real);
    catalog_.Spill();
  }
  for (const auto& [name, id] : unseen) Lose(id, MakeName(directory.id, name));
  directory.record.set_scanned(true);
  catalog_.Put(rows::File(directory.id), directory.record);
  return {};
}

void Tree::Adopt(const wire::Name& name, const RealFile& real) {
  if (!real.attributes().is_directory() && real.attributes().nlink > 1) {
    std::vector<FileId> candidates;
    catalog_.ForEach(rows::Inodes(real.identity().inode()), [&](std::string_view key, auto&) {
      candidates.push_back(FileId{Key::NumberAt(key, 1)});
    });
    for (const FileId id : candidates) {
      if (const auto other = Locate(id); other && other->real.IsSameAs(real)) {
        AddName(id, name);
        return;
      }
    }
  }
  const auto id = catalog_.New<FileId>();
  Register(id, real, real.attributes().ctime);
  AddName(id, name);
}

// A name was removed directly, with all that was below it.
void Tree::Lose(FileId id, const wire::Name& name) {
  std::vector<std::pair<FileId, wire::Name>> lost = {{id, name}};
  for (size_t i = 0; i < lost.size(); ++i) {
    const FileId file = lost[i].first;
    on_edit_(file);
    for (const auto& [entry, child] : AllEntries(catalog_, file)) {
      lost.emplace_back(child, MakeName(file, entry));
    }
  }
  for (const auto& [file, old_name] : lost) DropName(file, old_name);
}

}  // namespace nearfs::origin

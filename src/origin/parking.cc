#include "origin/parking.h"

#include <fcntl.h>

#include <cstdio>

#include <spdlog/spdlog.h>

namespace nearfs::origin {
namespace {

std::string HiddenName(FileId id) { return std::to_string(Raw(id)); }

}  // namespace

Parking::Parking(Catalog& catalog, Tree& tree) : catalog_(catalog), tree_(tree) {
  catalog_.ForEach(rows::AllParked(), [&](std::string_view key, const state::Entry&) {
    files_.insert(FileId{Key::NumberAt(key, 0)});
  });
  // A crash may have come just as the folder was made or removed, which is no direct edit.
  auto root = catalog_.Get(rows::File(kRootId));
  if (root && (!files_.empty() || catalog_.Get(rows::Intent()) || catalog_.Get(rows::Replay()))) {
    root->set_unflushed_in_run(Raw(catalog_.run()) - 1);
    catalog_.Put(rows::File(kRootId), *root);
  }
}

// The hidden folder comes and goes, but sites must not see the root's mtime move.
template <typename Action>
void Parking::WithoutTrace(const Action& change_root) {
  Result<File> root = tree_.Locate(kRootId);
  if (!root) return;
  const bool was_known = root->record.fingerprint() == root->real.fingerprint();
  if (!change_root(root->real)) return;
  std::ignore = root->real.SetTimes(std::nullopt, root->real.attributes().mtime);
  std::ignore = root->real.Flush();
  if (was_known) tree_.Remember(*root);
}

Status Parking::Shelter(FileId id, const RealFile& directory, const std::string& name, bool move) {
  WithoutTrace(
      [](const RealFile& root) { return mkdirat(root.fd(), kHiddenFolder.c_str(), S_IRWXU) == 0; });
  NEARFS_ASSIGN(const RealFile folder, tree_.root().Child(kHiddenFolder));
  const std::string hidden = HiddenName(id);
  if (!folder.Child(hidden)) {
    NEARFS_TRY(CheckCall(move
                             ? renameat(directory.fd(), name.c_str(), folder.fd(), hidden.c_str())
                             : linkat(directory.fd(), name.c_str(), folder.fd(), hidden.c_str(), 0),
                         "keep an open file"));
  }
  return folder.Flush();
}

void Parking::Record(FileId id) {
  auto record = catalog_.Get(rows::File(id));
  if (!record || !tree_.root().Below({kHiddenFolder, HiddenName(id)})) return;
  record->set_parked(true);
  catalog_.Put(rows::File(id), *record);
  catalog_.Put(rows::Parked(id), state::Entry());
  files_.insert(id);
}

void Parking::Release(FileId id) {
  if (const Result<RealFile> folder = tree_.root().Child(kHiddenFolder)) {
    if (unlinkat(folder->fd(), HiddenName(id).c_str(), 0) < 0 && errno != ENOENT) {
      spdlog::warn("{}", FailErrno("remove a closed file from " + kHiddenFolder).error().cause);
      return;
    }
    std::ignore = folder->Flush();  // At worst a power cut brings the name back.
  }
  files_.erase(id);
  catalog_.Delete(rows::Parked(id));
  if (auto record = catalog_.Get(rows::File(id)); record && !record->names().empty()) {
    record->set_parked(false);
    catalog_.Put(rows::File(id), *record);
    if (Result<File> file = tree_.Locate(id)) tree_.Remember(*file);
  } else {
    tree_.Forget(id);
  }
  if (!files_.empty()) return;
  WithoutTrace([](const RealFile& root) {
    return unlinkat(root.fd(), kHiddenFolder.c_str(), AT_REMOVEDIR) == 0;
  });
}

}  // namespace nearfs::origin

#include "store/folder.h"

#include <random>
#include <utility>

namespace nearfs::store {
namespace {

constexpr int kFilesPerSave = 4096;

std::string VolumePath(const std::string& folder) { return folder + "/volume"; }
std::string IndexPath(const std::string& folder) { return folder + "/index"; }

uint64_t NewStoreId() {
  std::random_device random;
  return (uint64_t{random()} << 32) | random();
}

}  // namespace

Result<Folder> Folder::Open(Disk& disk, const std::string& path, uint64_t size_bytes) {
  NEARFS_TRY(disk.MakeFolder(path));
  NEARFS_ASSIGN(auto volume, disk.OpenVolume(VolumePath(path)));
  NEARFS_ASSIGN(const uint64_t volume_bytes, volume->Size());
  NEARFS_ASSIGN(Index index,
                Index::Open(disk, IndexPath(path), size_bytes != 0 ? size_bytes : volume_bytes));
  NEARFS_ASSIGN(std::optional<Checkpoint> checkpoint, index.ReadCheckpoint());
  // The volume gets its size after the first checkpoint, so this is no crash during creation.
  if (!checkpoint && volume_bytes > 0) {
    return Fail(EUCLEAN,
                "the cache's index is gone, so its data cannot be found; move the cache "
                "folder away to start afresh");
  }
  return Folder{
      .volume = std::move(volume),
      .index = std::move(index),
      .checkpoint = checkpoint ? *std::move(checkpoint) : Checkpoint{.store_id = NewStoreId()}};
}

Result<bool> Folder::Exists(Disk& disk, const std::string& path) {
  return disk.Exists(IndexPath(path));
}

Status Folder::Save(Database::Batch batch) {
  NEARFS_TRY(volume->Flush());
  Index::Stage(checkpoint, batch);
  return index.Write(batch);
}

Status Folder::EditFiles(absl::FunctionRef<Status(File&)> edit) {
  Database::Batch batch;
  int files = 0;
  const auto edit_and_stage = [&](File& file) -> Status {
    NEARFS_TRY(edit(file));
    Index::Stage(file, batch);
    if (++files % kFilesPerSave != 0 || batch.empty()) return {};
    return Save(std::exchange(batch, {}));
  };
  NEARFS_TRY(index.ForEachFile(edit_and_stage));
  return batch.empty() ? Status() : Save(std::move(batch));
}

}  // namespace nearfs::store

#include "store/index.h"

#include "store/layout.h"

namespace nearfs::store {
namespace {

constexpr char kCheckpointTable = 'c';
// A file's header is under its id, and is followed by its extents under the id and their offset.
constexpr char kFileTable = 'f';

}  // namespace

Result<Index> Index::Open(Disk& disk, const std::string& path, uint64_t store_size_bytes) {
  NEARFS_TRY(disk.MakeFolder(path));
  const Database::Options options{.write_buffer_bytes = WriteBufferBytes(store_size_bytes),
                                  .read_cache_bytes = 16 * kMiB,
                                  .env = disk.DatabaseEnv(),
                                  .frugal = true};
  Index index;
  index.disk_ = &disk;
  index.path_ = path;
  index.write_buffer_bytes_ = options.write_buffer_bytes;
  NEARFS_ASSIGN(index.database_, Database::Open(path, options));
  return index;
}

Result<std::optional<Checkpoint>> Index::ReadCheckpoint() const {
  NEARFS_ASSIGN(const auto row, database_->Get(Key(kCheckpointTable)));
  if (!row) return std::nullopt;
  return DecodeCheckpoint(*row);
}

Result<File> Index::ReadFile(FileId id) const {
  const Key key = Key(kFileTable).Add(id);
  File found(id);
  // Most files that are asked for are new, and only a lookup can use the Bloom filters.
  NEARFS_ASSIGN(const auto header, database_->Get(key));
  if (!header) return found;
  NEARFS_TRY(ScanFiles(key, [&](File& file) -> Status {
    found = std::move(file);
    return {};
  }));
  return found;
}

Status Index::ForEachFile(absl::FunctionRef<Status(File&)> visit) const {
  return ScanFiles(Key(kFileTable), visit);
}

Status Index::ScanFiles(std::string_view prefix, absl::FunctionRef<Status(File&)> visit) const {
  std::optional<File> file;
  const auto add_row = [&](std::string_view key, std::string_view value) -> Status {
    const FileId id{Key::NumberAt(key, 0)};
    if (Key::After(key, 1).empty()) {
      if (file) NEARFS_TRY(visit(*file));
      NEARFS_ASSIGN(FileHeader header, DecodeFileHeader(value));
      file.emplace(id, std::move(header));
      return {};
    }
    if (!file || file->id() != id) return Fail(EUCLEAN, "the cache holds an extent of no file");
    NEARFS_ASSIGN(Extent extent, DecodeExtent(value));
    file->extents().Restore(std::move(extent));
    return {};
  };
  Status added;
  NEARFS_TRY(database_->Scan(prefix, [&](std::string_view key, std::string_view value) {
    added = add_row(key, value);
    return added.has_value();
  }));
  return added && file ? visit(*file) : added;
}

void Index::Stage(File& file, Database::Batch& batch) {
  const Key key = Key(kFileTable).Add(file.id());
  if (file.TakeHeaderUnsaved()) {
    if (file.known()) {
      batch.Put(key, Encode(file.header()));
    } else {
      batch.Delete(key);
    }
  }
  file.extents().TakeUnsaved([&](uint64_t offset, const Extent* extent) {
    if (extent != nullptr) {
      batch.Put(Key(key).Add(offset), Encode(*extent));
    } else {
      batch.Delete(Key(key).Add(offset));
    }
  });
}

void Index::Stage(const Checkpoint& checkpoint, Database::Batch& batch) {
  batch.Put(Key(kCheckpointTable), Encode(checkpoint));
}

// The rows go into the log, and perhaps at once into a table, with the rest of the write buffer.
Status Index::CheckRoom(uint64_t bytes) const {
  NEARFS_ASSIGN(const uint64_t free_bytes, disk_->FreeBytes(path_));
  if (free_bytes >= (2 * bytes) + write_buffer_bytes_) return {};
  return Fail(ENOSPC, "the cache's disk is full");
}

Status Index::Write(const Database::Batch& batch) { return database_->WriteSynced(batch); }

}  // namespace nearfs::store

#include "store/observed_files.h"

#include <utility>

#include <rocksdb/env.h>
#include <rocksdb/file_system.h>

namespace nearfs::store {
namespace {

using rocksdb::IOOptions;
using rocksdb::IOStatus;
using rocksdb::Slice;
using IoDebug = rocksdb::IODebugContext;

// The wrappers cover the calls that Database's options lead to: no direct I/O, no mappings, no
// recycled logs, no MultiGet.

class ObservedSequentialFile final : public rocksdb::FSSequentialFileOwnerWrapper {
 public:
  ObservedSequentialFile(std::unique_ptr<FSSequentialFile> file, const FileReporter& report)
      : FSSequentialFileOwnerWrapper(std::move(file)), report_(report) {}

  IOStatus Read(size_t most, const IOOptions& options, Slice* result, char* scratch,
                IoDebug* debug) override {
    IOStatus read = target()->Read(most, options, result, scratch, debug);
    if (!read.ok() || result->empty()) return read;
    report_(DiskEvent::Action::kRead, Range::At(offset_, result->size()));
    offset_ += result->size();
    return read;
  }

  IOStatus Skip(uint64_t bytes) override {
    offset_ += bytes;
    return target()->Skip(bytes);
  }

 private:
  const FileReporter report_;
  uint64_t offset_ = 0;
};

class ObservedRandomFile final : public rocksdb::FSRandomAccessFileOwnerWrapper {
 public:
  ObservedRandomFile(std::unique_ptr<FSRandomAccessFile> file, const FileReporter& report)
      : FSRandomAccessFileOwnerWrapper(std::move(file)), report_(report) {}

  IOStatus Read(uint64_t offset, size_t most, const IOOptions& options, Slice* result,
                char* scratch, IoDebug* debug) const override {
    IOStatus read = target()->Read(offset, most, options, result, scratch, debug);
    if (read.ok()) report_(DiskEvent::Action::kRead, Range::At(offset, result->size()));
    return read;
  }

 private:
  const FileReporter report_;
};

class ObservedWritableFile final : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  ObservedWritableFile(std::unique_ptr<FSWritableFile> file, const FileReporter& report)
      : FSWritableFileOwnerWrapper(std::move(file)), report_(report) {
    report_(DiskEvent::Action::kCreate);
  }

  IOStatus Append(const Slice& data, const IOOptions& options, IoDebug* debug) override {
    return Appended(target()->Append(data, options, debug), data.size());
  }

  IOStatus Append(const Slice& data, const IOOptions& options,
                  const rocksdb::DataVerificationInfo& checksum, IoDebug* debug) override {
    return Appended(target()->Append(data, options, checksum, debug), data.size());
  }

  IOStatus Sync(const IOOptions& options, IoDebug* debug) override {
    report_(DiskEvent::Action::kSync);
    return target()->Sync(options, debug);
  }

  IOStatus Fsync(const IOOptions& options, IoDebug* debug) override {
    report_(DiskEvent::Action::kSync);
    return target()->Fsync(options, debug);
  }

 private:
  IOStatus Appended(IOStatus appended, uint64_t bytes) {
    if (!appended.ok()) return appended;
    report_(DiskEvent::Action::kWrite, Range::At(size_, bytes));
    size_ += bytes;
    return appended;
  }

  const FileReporter report_;
  uint64_t size_ = 0;
};

class ObservedFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  ObservedFileSystem(const std::shared_ptr<FileSystem>& files, const DiskObserver& observer)
      : FileSystemWrapper(files), observer_(observer) {}

  const char* Name() const override { return "ObservedFileSystem"; }

  IOStatus NewSequentialFile(const std::string& path, const rocksdb::FileOptions& options,
                             std::unique_ptr<rocksdb::FSSequentialFile>* file,
                             IoDebug* debug) override {
    return Wrap<ObservedSequentialFile>(target()->NewSequentialFile(path, options, file, debug),
                                        path, *file);
  }

  IOStatus NewRandomAccessFile(const std::string& path, const rocksdb::FileOptions& options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                               IoDebug* debug) override {
    return Wrap<ObservedRandomFile>(target()->NewRandomAccessFile(path, options, file, debug), path,
                                    *file);
  }

  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IoDebug* debug) override {
    return Wrap<ObservedWritableFile>(target()->NewWritableFile(path, options, file, debug), path,
                                      *file);
  }

  // Renames go unreported. They are of a few small files, whose contents stay where they are.
  IOStatus DeleteFile(const std::string& path, const IOOptions& options, IoDebug* debug) override {
    IOStatus deleted = target()->DeleteFile(path, options, debug);
    if (deleted.ok()) FileReporter(observer_, path)(DiskEvent::Action::kRemove);
    return deleted;
  }

 private:
  template <typename Observed, typename Plain>
  IOStatus Wrap(IOStatus opened, const std::string& path, std::unique_ptr<Plain>& file) const {
    if (opened.ok())
      file = std::make_unique<Observed>(std::move(file), FileReporter(observer_, path));
    return opened;
  }

  const DiskObserver& observer_;
};

}  // namespace

std::shared_ptr<rocksdb::Env> ObserveFiles(rocksdb::Env* env, const DiskObserver& observer) {
  if (env == nullptr) env = rocksdb::Env::Default();
  return rocksdb::NewCompositeEnv(
      std::make_shared<ObservedFileSystem>(env->GetFileSystem(), observer));
}

}  // namespace nearfs::store

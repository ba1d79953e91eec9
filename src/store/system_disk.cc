#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <string>
#include <utility>
#include <vector>

#include "nearfs/base/io.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/unique_fd.h"
#include "nearfs/store/disk.h"

namespace nearfs::store {
namespace {

Result<UniqueFd> OpenFile(const std::string& path, int flags) {
  UniqueFd fd(open(path.c_str(), flags | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!fd.valid()) return FailErrno("open " + path);
  return fd;
}

Status FlushParent(const std::string& path) {
  const size_t slash = path.find_last_of('/', path.find_last_not_of('/'));
  const std::string parent = slash == std::string::npos ? "." : path.substr(0, slash + 1);
  NEARFS_ASSIGN(const UniqueFd fd, OpenFile(parent, O_RDONLY | O_DIRECTORY));
  return CheckCall(fsync(fd.get()), "flush " + parent);
}

class FileVolume final : public Volume {
 public:
  FileVolume(UniqueFd fd, std::vector<UniqueFd> flushers)
      : fd_(std::move(fd)), flushers_(std::move(flushers)) {}

  Result<uint64_t> Size() override {
    struct stat status{};
    NEARFS_TRY(CheckCall(fstat(fd_.get(), &status), "stat"));
    return status.st_size;
  }

  Status Resize(uint64_t size) override {
    return CheckCall(ftruncate(fd_.get(), static_cast<off_t>(size)), "resize the cache");
  }

  Status Read(uint64_t offset, std::span<char> out) override {
    NEARFS_ASSIGN(const size_t got, ReadAt(fd_.get(), offset, out));
    if (got < out.size()) return Fail(EIO, "the cache's volume is cut short");
    return {};
  }

  Status Write(uint64_t offset, std::string_view bytes) override {
    return WriteAt(fd_.get(), offset, bytes);
  }

  Status Flush() override {
    UniqueFd fd = TakeFlusher();
    Status flushed = CheckCall(fdatasync(fd.get()), "flush");
    const MutexLock lock(mutex_);
    flushers_.push_back(std::move(fd));
    returned_.Signal();
    return flushed;
  }

  // Writes zeros, as fallocate would leave the extents unwritten and the first flush as slow.
  Result<Range> Provision(Range range) override {
    static constexpr std::array<char, 16 * kKiB> kZeros{};
    const off_t hole = lseek(fd_.get(), static_cast<off_t>(range.begin), SEEK_HOLE);
    NEARFS_TRY(CheckCall(hole, "seek"));
    for (uint64_t at = hole; at < range.end; at += kZeros.size()) {
      NEARFS_TRY(Write(at, {kZeros.data(), std::min(kZeros.size(), range.end - at)}));
    }
    return Range{.begin = static_cast<uint64_t>(hole), .end = range.end};
  }

  void StartWriteOut() override { sync_file_range(fd_.get(), 0, 0, SYNC_FILE_RANGE_WRITE); }

 private:
  UniqueFd TakeFlusher() {
    const MutexLock lock(mutex_);
    while (flushers_.empty()) returned_.Wait(mutex_);
    UniqueFd fd = std::move(flushers_.back());
    flushers_.pop_back();
    return fd;
  }

  const UniqueFd fd_;
  Mutex mutex_;
  CondVar returned_;
  // The kernel reports a failed write once to each open file. Two flushes that shared one could
  // both lose data, and only one would hear of it.
  std::vector<UniqueFd> flushers_ ABSL_GUARDED_BY(mutex_);
};

class LocalDisk final : public Disk {
 public:
  Result<bool> Exists(const std::string& path) override {
    if (access(path.c_str(), F_OK) == 0) return true;
    if (errno == ENOENT) return false;
    return FailErrno("look for " + path);
  }

  Status MakeFolder(const std::string& path) override {
    if (mkdir(path.c_str(), S_IRWXU) != 0 && errno != EEXIST) return FailErrno("create " + path);
    return FlushParent(path);
  }

  Result<std::unique_ptr<Volume>> OpenVolume(const std::string& path) override {
    NEARFS_ASSIGN(UniqueFd fd, OpenFile(path, O_RDWR | O_CREAT));
    NEARFS_TRY(FlushParent(path));
    std::vector<UniqueFd> flushers(kConcurrentFlushes);
    for (UniqueFd& flusher : flushers) {
      NEARFS_ASSIGN(flusher, OpenFile(path, O_RDWR));
    }
    return std::make_unique<FileVolume>(std::move(fd), std::move(flushers));
  }

  Result<uint64_t> FreeBytes(const std::string& folder) override {
    struct statvfs space{};
    NEARFS_TRY(CheckCall(statvfs(folder.c_str(), &space), "measure the free space"));
    return uint64_t{space.f_bavail} * space.f_frsize;
  }

  rocksdb::Env* DatabaseEnv() override { return nullptr; }
};

}  // namespace

Disk& SystemDisk() {
  static LocalDisk disk;
  return disk;
}

}  // namespace nearfs::store

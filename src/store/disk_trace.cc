#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <array>
#include <tuple>
#include <utility>

#include <absl/strings/str_cat.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/clock.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/io.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/text.h"
#include "nearfs/base/unique_fd.h"
#include "nearfs/store/observed_disk.h"

namespace nearfs::store {
namespace {

// docs/ssd.md has the format.
constexpr std::string_view kTraceMagic = "nearfs trace ";
constexpr int kTraceVersion = 1;
constexpr std::array kActionWords = {"create", "remove",   "size", "read",
                                     "write",  "writeout", "sync"};
constexpr size_t kTraceBufferBytes = 64 * kKiB;

// Only whole lines reach the file, so it can be replayed while it grows, or after a kill.
class TraceFile {
 public:
  TraceFile(UniqueFd fd, std::string name)
      : name_(std::move(name)),
        fd_(std::move(fd)),
        lines_(absl::StrCat(std::string(kTraceMagic), kTraceVersion, "\n")) {}

  // The last line says for how long the disk was idle at the end.
  ~TraceFile() {
    if (!fd_.valid()) return;
    absl::StrAppend(&lines_, ElapsedMicroseconds(), " - end\n");
    Drain();
  }

  void Record(const DiskEvent& event) {
    const MutexLock lock(mutex_);
    if (!fd_.valid()) return;
    // Under the lock, so that the times rise.
    absl::StrAppend(&lines_, ElapsedMicroseconds(), " ",
                    absl::string_view(event.file.data(), event.file.size()), " ",
                    kActionWords[Raw(event.action)]);
    using enum DiskEvent::Action;
    if (event.action == kSize || event.action == kRead || event.action == kWrite) {
      absl::StrAppend(&lines_, " ", event.range.begin, " ", event.range.size());
    }
    lines_ += '\n';
    if (event.action == kSync || lines_.size() >= kTraceBufferBytes) Drain();
  }

 private:
  int64_t ElapsedMicroseconds() const {
    return (SystemClock().Now() - began_) / std::chrono::microseconds(1);
  }

  void Drain() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (const Status written = WriteAt(fd_.get(), size_, lines_); !written) {
      spdlog::warn("the trace in {} ends here: {}", name_, written.error().Message());
      std::ignore = ftruncate(fd_.get(), static_cast<off_t>(size_));
      fd_ = {};
    }
    size_ += lines_.size();
    lines_.clear();
  }

  const std::string name_;
  const Instant began_ = SystemClock().Now();
  Mutex mutex_;
  UniqueFd fd_ ABSL_GUARDED_BY(mutex_);
  uint64_t size_ ABSL_GUARDED_BY(mutex_) = 0;
  std::string lines_ ABSL_GUARDED_BY(mutex_);
};

Result<UniqueFd> OpenEmptyTrace(const std::string& path) {
  UniqueFd fd(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, 0666));
  if (!fd.valid()) return Fail(errno);
  struct stat status{};
  NEARFS_TRY(CheckCall(fstat(fd.get(), &status), "stat"));
  // A pipe that nobody reads would stop the cache.
  if (!S_ISREG(status.st_mode)) return Fail(EINVAL, "it is not a regular file");
  if (flock(fd.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    return Fail(EBUSY, "another mount is writing its trace there");
  }
  std::string start(kTraceMagic.size(), '\0');
  NEARFS_ASSIGN(const size_t got, ReadAt(fd.get(), 0, start));
  if (got > 0 && start != kTraceMagic) return Fail(EEXIST, "it holds something other than a trace");
  NEARFS_TRY(CheckCall(ftruncate(fd.get(), 0), "truncate"));
  return fd;
}

}  // namespace

Result<DiskObserver> TraceTo(const std::string& path) {
  Result<UniqueFd> fd = OpenEmptyTrace(path);
  if (!fd) return Fail(fd.error().Within("cannot write a trace to " + Printable(path)));
  const auto file = std::make_shared<TraceFile>(*std::move(fd), Printable(path));
  return [file](const DiskEvent& event) { file->Record(event); };
}

}  // namespace nearfs::store

#include "cli/tenure.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include <spdlog/spdlog.h>

#include "cli/command.h"
#include "cli/units.h"

namespace nearfs::cli {
namespace {

// Shorter pauses of a cluster are common, and a new start would not end them.
constexpr Duration kLeastPatience = std::chrono::seconds(30);

// Where only the death of its holder frees a lock.
bool IsOnThisHost(int fd) {
  constexpr decltype(statfs::f_type) kZfs = 0x2fc12fc1;
  constexpr std::array<decltype(statfs::f_type), 7> kLocal = {
      EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC,      BTRFS_SUPER_MAGIC, F2FS_SUPER_MAGIC, kZfs,
      TMPFS_MAGIC,      OVERLAYFS_SUPER_MAGIC};
  struct statfs info{};
  return fstatfs(fd, &info) == 0 && std::ranges::count(kLocal, info.f_type) > 0;
}

// With no cleaning up, which would be the standby's files that we touched.
[[noreturn]] void Resign(const std::string& why) {
  spdlog::critical("{}; stopping at once, as another origin may have taken over", why);
  spdlog::default_logger()->flush();
  _exit(kExitFailure);
}

}  // namespace

Tenure::Tenure(const DaemonFolder& state, const Path& exported, Duration lease)
    : state_(state),
      export_(open(exported.c_str(), O_PATH | O_CLOEXEC)),
      on_cluster_(!IsOnThisHost(state.lock_fd())),
      lease_(lease) {
  Check();
  if (on_cluster_) Supervise(Instant(), Duration());
}

// A site trusts four fifths of its lease, and this takes half of the rest.
bool Tenure::IsSure() const {
  return !on_cluster_ || SystemClock().Now() - proved_.load() < lease_ / 10;
}

Status Tenure::ConfirmFlushes() const {
  if (!on_cluster_) return {};
  return CheckCall(pwrite(state_.lock_fd(), "\n", 1, 0), "the state folder is lost");
}

void Tenure::Check() {
  const Instant began = SystemClock().Now();
  if (const Status proved = Prove(); !proved) Resign(proved.error().Message());
  proved_ = began;
  const Duration pause = std::chrono::milliseconds(500);
  threads_.PostAfter(on_cluster_ ? std::min(pause, lease_ / 40) : pause, [this] { Check(); });
}

Status Tenure::Prove() const {
  struct stat info{};
  NEARFS_TRY(CheckCall(fstat(export_.get(), &info), "the export is lost"));
  NEARFS_TRY(CheckCall(fstat(state_.lock_fd(), &info), "the state folder is lost"));
  if (info.st_nlink == 0) return Fail(ENOLCK, "the state folder's lock has been removed");
  if (!on_cluster_) return {};
  NEARFS_TRY(ConfirmFlushes());
  NEARFS_TRY(CheckCall(fsync(state_.lock_fd()), "the state folder is lost"));
  return ConfirmFlushes();
}

// Counts its own steps and not the time, which also passes while the whole process is stopped.
void Tenure::Supervise(Instant proved_before, Duration stalled) {
  constexpr Duration kStep = std::chrono::seconds(1);
  const Instant proved = proved_;
  stalled = proved == proved_before ? stalled + kStep : Duration();
  if (stalled >= std::max(lease_, kLeastPatience)) {
    Resign("the state folder has not answered for " + FormatDuration(stalled));
  }
  threads_.PostAfter(kStep, [this, proved, stalled] { Supervise(proved, stalled); });
}

}  // namespace nearfs::cli

#include "cli/drain.h"

#include <optional>

#include "cli/backlog.h"
#include "cli/output.h"
#include "cli/progress_bar.h"
#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

// A status takes the daemon a look at each file that it knows.
constexpr Duration kStatusInterval = std::chrono::seconds(1);

// Of the backlog that a mount had at first: in bytes, or else in changes to names. What is written
// later is not waited for.
class BacklogProgress {
 public:
  void Show(const report::CacheStatus& status) {
    if (!bar_) {
      first_ = status;
      in_bytes() ? bar_.emplace(first_.dirty_bytes(), FormatSize)
                 : bar_.emplace(first_.pending_names(), FormatChanges);
    }
    const uint64_t names = first_.pending_names();
    bar_->Show(in_bytes() ? status.written_back_bytes() - first_.written_back_bytes()
                          : names - std::min(names, status.pending_names()));
  }

  // An outage would spoil the estimate.
  void Restart() { bar_.reset(); }

 private:
  static std::string FormatChanges(uint64_t count) { return Count(count, "change"); }
  bool in_bytes() const { return first_.dirty_bytes() > 0; }

  report::CacheStatus first_;
  std::optional<ProgressBar> bar_;
};

}  // namespace

Result<admin::Response> AskMountThroughOutage(const MountEntry& mount,
                                              const admin::Request& request) {
  NEARFS_ASSIGN(rpc::AdminCall call, CallMount(mount, request));
  BacklogProgress progress;
  for (bool told = false; !call.Await(kStatusInterval);) {
    const Result<admin::Response> response = AskMount(mount, StatusRequest());
    if (!response) break;
    const report::CacheStatus& status = response->cache_status();
    if (status.connected()) {
      progress.Show(status);
      continue;
    }
    progress.Restart();
    if (!std::exchange(told, true)) {
      Remark("waiting for the origin: " + Printable(status.link_error()));
    }
  }
  return call.Receive();
}

Result<Status> Drain(const MountEntry& mount) {
  NEARFS_ASSIGN(rpc::AdminCall flush, CallMount(mount, FlushRequest(kRootId)));
  Patience patience(SystemClock().Now());
  BacklogProgress progress;
  while (!flush.Await(kStatusInterval)) {
    NEARFS_ASSIGN(const admin::Response response, AskMount(mount, StatusRequest()));
    const report::CacheStatus& status = response.cache_status();
    if (patience.HasRunOut(status, SystemClock().Now())) {
      return Status(Fail(ETIMEDOUT, status.connected() ? "write-back makes no progress"
                                                       : "the origin is unreachable"));
    }
    progress.Show(status);
  }
  const Result<admin::Response> flushed = flush.Receive();
  return flushed ? Status() : Fail(flushed.error());
}

}  // namespace nearfs::cli

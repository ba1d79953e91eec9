#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "cli/daemon_folder.h"
#include "cli/process.h"
#include "nearfs/base/thread_pool.h"
#include "nearfs/cache/cache.h"
#include "nearfs/rpc/address.h"
#include "nearfs/rpc/dialer.h"
#include "nearfs/rpc/renewer.h"
#include "nearfs/rpc/token.h"
#include "nearfs/store/open.h"

namespace nearfs::cli {

// A running cache, from its folder up to its link: all of a mount's daemon but the mount. For one
// thread. A signal ends any of its waits.
class Site {
 public:
  struct Settings {
    std::vector<rpc::Address> origins;
    std::optional<rpc::Token> token;
    Path folder;           // Resolved.
    Path trace;            // Resolved. Where to record the store's I/O, unless it is empty.
    store::Options store;  // But for its path.
    cache::Cache::Options engine;
  };

  // Returns once the origin has accepted the cache or, if the cache may serve stale data, after a
  // short try. `alarm` must outlive the site.
  static Result<std::unique_ptr<Site>> Open(const Settings& settings, Alarm& alarm);
  ~Site();

  cache::Cache& engine() { return *engine_; }
  report::CacheStatus GetStatus();

  // Writes back and returns every delegation, for as long as that makes progress or, in a hurry,
  // for a moment. Returns what is left. The file system must be out of use.
  report::CacheStatus Detach(bool hurry);

  // Stops the engine and commits all that is left. Only destruction may follow.
  Status Close();

 private:
  explicit Site(Alarm& alarm) : alarm_(alarm) {}

  Status OpenStore(store::Options options);
  Status AwaitAttached(bool may_stay_offline);
  Status UseCredentials(const rpc::Credentials& credentials);
  void StopEngine();

  Alarm& alarm_;
  std::unique_ptr<DaemonFolder> folder_;
  std::unique_ptr<store::Disk> traced_disk_;
  std::unique_ptr<store::Store> store_;
  ThreadPool events_{"events", 1};
  ThreadPool disk_{"disk", 4};
  std::unique_ptr<cache::Cache> engine_;
  std::unique_ptr<rpc::Dialer> link_;
  std::optional<rpc::Renewer> renewer_;
};

}  // namespace nearfs::cli

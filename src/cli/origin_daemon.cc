#include "cli/origin_daemon.h"

#include <memory>
#include <optional>

#include <spdlog/spdlog.h>

#include "cli/daemon_folder.h"
#include "cli/export_mark.h"
#include "cli/log.h"
#include "cli/metrics_server.h"
#include "cli/origin_admin.h"
#include "cli/places.h"
#include "cli/process.h"
#include "cli/tenure.h"
#include "nearfs/base/thread_pool.h"
#include "nearfs/rpc/server.h"

namespace nearfs::cli {
namespace {

constexpr int kDiskThreads = 8;
constexpr Duration kHandOverTime = std::chrono::milliseconds(200);

std::unexpected<Error> CannotListen(const rpc::Address& address, const Error& error) {
  return Fail(error.code,
              fmt::format("cannot listen on {}: {}; choose another address with --listen",
                          address.ToString(), error.Message()));
}

Result<std::unique_ptr<DaemonFolder>> LockState(const Path& path) {
  auto folder = DaemonFolder::Lock(path);
  if (folder) return folder;
  if (folder.error().code != EBUSY) {
    return Fail(folder.error().code, folder.error().Message() + "; give another --state");
  }
  return Fail(EBUSY, "the state folder " + Show(path) +
                         " is in use by another origin; stop that one, wait for it with --standby, "
                         "or give another --state");
}

class OriginDaemon {
 public:
  explicit OriginDaemon(const OriginSettings& settings) : settings_(settings) {}

  ~OriginDaemon() {
    metrics_.reset();
    admin_.reset();
    server_.reset();
    events_.Stop();
    disk_.Stop();
  }

  // False if a signal has ended a standby's wait.
  Result<bool> Lock() {
    for (bool first = true;; first = false) {
      auto folder = LockState(settings_.state);
      if (folder || folder.error().code != EBUSY || !settings_.standby) {
        NEARFS_ASSIGN(folder_, std::move(folder));
        // A process that dies lets go of its database and its port a moment after its lock.
        return first || alarm_.Wait(kHandOverTime) != Alarm::Cause::kSignal;
      }
      if (alarm_.Signalled()) return false;
      if (!first) continue;
      LogToStandardError();
      spdlog::info("standing by, while another origin has {}", Show(settings_.state));
      TellServiceManager("READY=1");
    }
  }

  Status Start() {
    tenure_.emplace(*folder_, settings_.engine.export_path, settings_.engine.lease);
    // Before the engine opens, which may write in the export.
    const Status free = rpc::CheckCanListen(settings_.listen);
    if (!free) return CannotListen(settings_.listen, free.error());
    NEARFS_TRY(MetricsServer::Probe(settings_.metrics));

    NEARFS_TRY(OpenState());
    NEARFS_ASSIGN(engine_, origin::Origin::Open(
                               settings_.engine,
                               {.database = *database_,
                                .clock = SystemClock(),
                                .events = events_,
                                .disk = disk_,
                                .on_failure = [this](Error error) { Failed(std::move(error)); },
                                .may_renew = [this] { return tenure_->IsSure(); },
                                .confirm_flushes = [this] { return tenure_->ConfirmFlushes(); }}));
    folder_->Keep();
    export_mark_ = MarkAsExport(settings_.engine.export_path);
    // A crash may have come in the middle of a removal.
    for (const origin::Peer& peer : peers_->List()) {
      if (peer.removed) engine_->Expel(peer.id, [](const report::XldList&) {});
    }

    // The port comes last: whoever sees it open may ask for a token at once.
    const rpc::AdminServer::Handler handler = OriginAdmin(
        {.settings = settings_, .engine = *engine_, .peers = *peers_, .authority = *authority_});
    NEARFS_ASSIGN(admin_, rpc::AdminServer::Start(settings_.state / kSocketName, handler));
    NEARFS_ASSIGN(metrics_, MetricsServer::Start(settings_.metrics, handler));
    auto server = rpc::Server::Start(
        settings_.listen, {.authority = *authority_, .peers = *peers_, .endpoint = *engine_});
    if (!server) return CannotListen(settings_.listen, server.error());
    server_ = *std::move(server);
    return {};
  }

  Status AwaitEnd() {
    alarm_.Wait();
    const MutexLock lock(mutex_);
    if (failure_) return Fail(failure_->Within("the origin has stopped"));
    return {};
  }

 private:
  Status OpenState() {
    NEARFS_ASSIGN(const Path keys, folder_->Subfolder(kKeysName));
    NEARFS_ASSIGN(authority_, rpc::Authority::Open(keys));
    NEARFS_ASSIGN(const Path database, folder_->Subfolder(kDatabaseName));
    NEARFS_ASSIGN(database_, Database::Open(database, {}));
    NEARFS_ASSIGN(peers_, origin::Peers::Open(*database_, SystemClock()));
    return {};
  }

  void Failed(Error error) {
    const MutexLock lock(mutex_);
    failure_ = std::move(error);
    alarm_.Wake();
  }

  const OriginSettings& settings_;
  Alarm alarm_;
  Mutex mutex_;
  std::optional<Error> failure_ ABSL_GUARDED_BY(mutex_);

  std::unique_ptr<DaemonFolder> folder_;
  std::optional<Tenure> tenure_;
  UniqueFd export_mark_;
  std::optional<rpc::Authority> authority_;
  std::unique_ptr<Database> database_;
  std::unique_ptr<origin::Peers> peers_;
  ThreadPool events_{"events", 1};
  ThreadPool disk_{"disk", kDiskThreads};
  std::unique_ptr<origin::Origin> engine_;
  std::unique_ptr<rpc::AdminServer> admin_;
  std::unique_ptr<MetricsServer> metrics_;
  std::unique_ptr<rpc::Server> server_;
};

}  // namespace

Status ServeOrigin(const OriginSettings& settings) {
  OriginDaemon daemon(settings);
  NEARFS_ASSIGN(const bool locked, daemon.Lock());
  if (!locked) return {};
  NEARFS_TRY(daemon.Start());
  LogToStandardError();
  spdlog::info("serving {} on {}, with its state in {}", Show(settings.engine.export_path),
               settings.listen.ToString(), Show(settings.state));
  TellServiceManager("READY=1");
  NEARFS_TRY(daemon.AwaitEnd());
  spdlog::info("stopping");
  return {};
}

}  // namespace nearfs::cli

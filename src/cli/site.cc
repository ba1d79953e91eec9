#include "cli/site.h"

#include <future>
#include <utility>

#include <spdlog/spdlog.h>

#include "cli/backlog.h"
#include "cli/enrol.h"
#include "cli/places.h"
#include "nearfs/store/observed_disk.h"

namespace nearfs::cli {
namespace {

using namespace std::chrono_literals;

constexpr Duration kPollInterval = 100ms;
constexpr Duration kHurriedDetachTime = 1s;
// An origin that is reached may need a while for the claims of a large backlog.
constexpr Duration kAttachTime = 120s;
// Long enough for an origin that is there to accept or refuse the mount.
constexpr Duration kOfflineTryTime = 2s;

// The result of an engine call that takes a callback, which may come after we have stopped waiting.
template <typename T>
std::future<T> Call(cache::Cache& engine, void (cache::Cache::*call)(std::function<void(T)>)) {
  const auto promise = std::make_shared<std::promise<T>>();
  (engine.*call)([promise](T result) { promise->set_value(std::move(result)); });
  return promise->get_future();
}

bool Arrives(const std::future<Status>& result) {
  return result.wait_for(kPollInterval) == std::future_status::ready;
}

Result<std::unique_ptr<DaemonFolder>> LockCacheFolder(const Path& path) {
  auto folder = DaemonFolder::Lock(path);
  if (folder) return folder;
  if (folder.error().code != EBUSY) {
    return Fail(folder.error().code, folder.error().Message() + "; give another --cache");
  }
  return Fail(EBUSY, "the cache folder " + Show(path) +
                         " is in use by another mount, or by one that is still writing back; "
                         "unmount that or wait for it, or give another --cache");
}

}  // namespace

Result<std::unique_ptr<Site>> Site::Open(const Settings& settings, Alarm& alarm) {
  std::unique_ptr<Site> site(new Site(alarm));
  NEARFS_ASSIGN(site->folder_, LockCacheFolder(settings.folder));
  if (!settings.trace.empty()) {
    Result<store::DiskObserver> tracer = store::TraceTo(settings.trace);
    if (!tracer) {
      return Fail(tracer.error().code, tracer.error().cause + "; give another --trace-device");
    }
    site->traced_disk_ = store::Observe(store::SystemDisk(), *std::move(tracer));
  }
  NEARFS_ASSIGN(rpc::Credentials credentials,
                Enrol(*site->folder_, settings.origins, settings.token, alarm));
  NEARFS_TRY(site->OpenStore(settings.store));
  NEARFS_ASSIGN(site->engine_, cache::Cache::Open(settings.engine, {.store = *site->store_,
                                                                    .clock = SystemClock(),
                                                                    .events = site->events_,
                                                                    .disk = site->disk_}));
  site->link_ = rpc::Dialer::Start(settings.origins, credentials, site->engine_->endpoint());
  site->renewer_.emplace(settings.origins, std::move(credentials),
                         std::bind_front(&Site::UseCredentials, site.get()));
  NEARFS_TRY(site->AwaitAttached(settings.engine.offline_stale));
  return site;
}

Site::~Site() { StopEngine(); }

Status Site::OpenStore(store::Options options) {
  NEARFS_ASSIGN(options.path, folder_->Subfolder(kStoreName));
  options.disk = traced_disk_.get();
  auto store = store::Open(options);
  if (store) {
    store_ = *std::move(store);
    folder_->Keep();
    return {};
  }
  const std::string place = Show(folder_->path());
  Error error = store.error().Within("cannot open the cache in " + place);
  if (error.code == EUCLEAN) error.cause += "; run `nearfs check --repair --cache " + place + "`";
  if (error.code == ENOSPC) error.cause += "; check --cache-size and the disk's free space";
  return Fail(std::move(error));
}

Status Site::UseCredentials(const rpc::Credentials& credentials) {
  link_->SetCredentials(credentials);  // Even if the disk is full.
  return rpc::KeyFolder(folder_->path() / kKeysName).Save(credentials);
}

Status Site::AwaitAttached(bool may_stay_offline) {
  const Instant start = SystemClock().Now();
  std::future<Status> attached = Call(*engine_, &cache::Cache::AwaitAttached);
  while (!Arrives(attached)) {
    const Duration waited = SystemClock().Now() - start;
    const std::optional<Error> failure = link_->Failure();
    if (failure && (failure->code == EACCES || waited >= kReachTime)) return Fail(*failure);
    if (alarm_.Signalled()) return Fail(EINTR, "interrupted before the origin had answered");
    if (may_stay_offline && waited >= kOfflineTryTime) {
      spdlog::warn("the origin does not answer; serving what is cached, which may be stale");
      return {};
    }
    if (waited >= kAttachTime) {
      return Fail(ETIMEDOUT, "the origin was reached but has not accepted the mount; see its log");
    }
  }
  return attached.get();
}

report::CacheStatus Site::GetStatus() { return Call(*engine_, &cache::Cache::GetStatus).get(); }

report::CacheStatus Site::Detach(bool hurry) {
  const Instant start = SystemClock().Now();
  Patience patience(start);
  std::future<Status> detached = Call(*engine_, &cache::Cache::Detach);
  while (!Arrives(detached)) {
    report::CacheStatus status = GetStatus();
    const Instant now = SystemClock().Now();
    const bool out_of_time = hurry && now - start >= kHurriedDetachTime;
    if (out_of_time || patience.HasRunOut(status, now) || alarm_.Signalled()) return status;
  }
  if (const Status done = detached.get(); !done) {
    spdlog::error("cannot write everything back: {}", done.error().Message());
  }
  return GetStatus();
}

Status Site::Close() {
  StopEngine();
  return store_->CommitAll();
}

void Site::StopEngine() {
  renewer_.reset();
  link_.reset();
  events_.Stop();
  disk_.Stop();
  engine_.reset();
}

}  // namespace nearfs::cli

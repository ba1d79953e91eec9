#include "nearfs/cache/cache.h"

#include <random>
#include <utility>

#include "cache/attachment.h"
#include "cache/front.h"
#include "cache/housekeeper.h"
#include "cache/pins.h"
#include "cache/recovery.h"
#include "cache/status.h"

namespace nearfs::cache {
namespace {

constexpr Duration kSettleTime = std::chrono::milliseconds(20);

Incarnation NewIncarnation(uint64_t seed) {
  std::random_device entropy;
  std::mt19937_64 random(seed != 0 ? seed : (uint64_t{entropy()} << 32) | entropy());
  return Incarnation{random() | 1};
}

// Wires the parts together, and moves calls from outside to the event executor.
class Engine final : public Cache, public CacheEndpoint {
 public:
  Engine(const Options& options, Environment environment)
      : attachment_(options, environment, NewIncarnation(options.seed)) {}

  Status Start() {
    NEARFS_ASSIGN(std::vector<Incarnation> ancestors, core_.folder.Begin(core_.incarnation));
    NEARFS_TRY(Recover(core_));
    core_.session.Start(core_.incarnation, std::move(ancestors));
    housekeeper_.Start();
    return {};
  }

  // ---- CacheEndpoint ----

  void OnOpen(std::shared_ptr<OriginConnection> connection) override {
    core_.events.Post([this, connection] { core_.session.OnOpen(connection); });
  }
  void OnMessage(ConnectionId connection, wire::ToCache message) override {
    core_.events.Post([this, connection, message = std::move(message)]() mutable {
      core_.session.OnMessage(connection, message);
      for (wire::ToCache& next : *message.mutable_more()) core_.session.OnMessage(connection, next);
    });
  }
  void OnClose(ConnectionId connection, Error why) override {
    core_.events.Post([this, connection, why] { core_.session.OnClose(connection, why); });
  }
  void OnUnreachable(Error why) override {
    // A mount that may serve stale data stays usable, so that its changes can be copied out.
    const bool for_good = why.code == kPeerRemoved && !core_.options.offline_stale;
    core_.events.Post([this, why, for_good] {
      for_good ? core_.session.OnRefused(why) : core_.session.OnUnreachable(why);
    });
  }

  // ---- Cache ----

  CacheEndpoint& endpoint() override { return *this; }
  FileSystem& file_system() override { return front_; }
  void SetKernel(Kernel* kernel) override { core_.kernel.Set(kernel); }

  void AwaitAttached(Done done) override {
    core_.events.Post([this, done] { attachment_.Await(done); });
  }

  void Flush(FileId file, Done done) override {
    core_.events.Post([this, file, done] {
      bool one_file = false;
      if (const Nodes::Locked node = core_.nodes.Find(file)) {
        one_file = node->described && !node->attributes.is_directory();
      }
      const Done then = [this, done](const Status& status) { Barrier(status, done); };
      if (one_file) {
        core_.write_back.Flush(file, then);
      } else {
        core_.write_back.FlushAll(then);
      }
    });
  }

  void Detach(Done done) override {
    core_.events.Post([this, done] {
      core_.listings.Save(Duration());
      core_.write_back.FlushAll([this, done](const Status& flushed) {
        // What went to salvage meanwhile is no reason to keep the other XLDs.
        if (core_.write_back.dirty_files() + core_.log.size() > 0 || core_.session.refused()) {
          done(flushed ? Fail(EBUSY, "the origin has refused this mount") : flushed);
          return;
        }
        core_.grants.Leave();
        core_.recalls.ReturnAllXlds([this, done, flushed] {
          core_.listings.Save(Duration());
          TrimLog([this, done, flushed] {
            core_.session.Detach(
                [done, flushed](const Status& ended) { done(ended ? flushed : ended); });
          });
        });
      });
    });
  }

  void GetStatus(std::function<void(report::CacheStatus)> done) override {
    core_.events.Post([this, done] { done(Report(core_)); });
  }

  void SetMode(Mode mode, Done done) override {
    core_.events.Post([this, mode, done] {
      core_.mode = mode;
      if (mode == Mode::kWriteBack) return done({});
      core_.recalls.ReviewAll();
      Flush(kRootId, done);
    });
  }

  Status Pin(std::span<const FileId> files) override { return cache::Pin(core_, files); }
  Status Evict(std::span<const FileId> files) override { return cache::Evict(core_, files); }

  Result<report::SalvageList> ListSalvage() override { return core_.salvage.List(); }
  Result<report::SalvageList> ExportSalvage(int folder_fd) override {
    return core_.salvage.Export(folder_fd);
  }
  Result<report::SalvageList> DiscardSalvage() override { return core_.salvage.Discard(); }

 private:
  // Otherwise the next mount would count delivered names as pending, until it reached the origin.
  void TrimLog(const std::function<void()>& then) {
    core_.committer.Commit([this, then, settled = core_.log.settled()](const Status& committed) {
      if (committed) core_.log.Trim(settled);
      core_.committer.Commit([then](const Status&) { then(); });
    });
  }

  // The origin keeps an unlinked file until it hears of the last close. Returns that are under way
  // get time to arrive, so that the export then equals the mount.
  void Barrier(const Status& flushed, const Done& done) {
    if (!flushed || !core_.session.attached() || !core_.grants.seen_parked()) return done(flushed);
    core_.events.PostAfter(kSettleTime, [this, done] {
      Request request{.handler = [done](wire::Answer&) { done({}); }, .transient = true};
      request.message.mutable_barrier();
      core_.session.Ask(std::move(request));
    });
  }

  Attachment attachment_;
  Core& core_ = attachment_.core();
  Front front_{core_};
  Housekeeper housekeeper_{core_};
};

}  // namespace

Result<std::unique_ptr<Cache>> Cache::Open(const Options& options, Environment environment) {
  auto engine = std::make_unique<Engine>(options, environment);
  NEARFS_TRY(engine->Start());
  return engine;
}

}  // namespace nearfs::cache

#include "sim/run.h"

#include "sim/workload.h"

namespace nearfs::sim {
namespace {

constexpr Duration kStorm = 15s;
constexpr int kProgramsPerSite = 2;

class Runner {
 public:
  Runner(uint64_t seed, Fault fault) : world_(seed, fault) {}

  Findings Run() {
    workloads_.push_back(SharedFile(world_, "one"));
    if (dice_.OneIn(2)) workloads_.push_back(SharedFile(world_, "two"));
    if (!dice_.OneIn(3)) workloads_.push_back(SharedDirectory(world_, "folder"));
    if (!dice_.OneIn(3)) workloads_.push_back(LockedCounter(world_, "counter"));
    if (!dice_.OneIn(3)) workloads_.push_back(RevokedLog(world_, "revoked-log"));
    if (dice_.OneIn(3)) workloads_.push_back(RevokedTree(world_, "revoked-tree"));
    if (dice_.OneIn(3)) workloads_.push_back(SavedDrafts(world_, "drafts"));
    if (!dice_.OneIn(3)) workloads_.push_back(ModelledTree(world_, "tree"));
    world_.Start(static_cast<int>(dice_.Between(3, 4)));
    for (const auto& workload : workloads_) files_.push_back(workload->Find());

    for (size_t site = 0; site < world_.sites.size(); ++site) {
      for (int i = 0; i < kProgramsPerSite; ++i) Program(site);
    }
    for (uint64_t left = dice_.Below(10); left > 0; --left) {
      scheduler_.After(scheduler_.Upto(kStorm), [this] { Strike(); });
    }
    world_.monitor.OnSalvage([this](PeerId peer) { StrikeAtSalvage(Raw(peer) - 1); });
    scheduler_.RunFor(kStorm);
    world_.Calm();
    stopping_ = true;
    scheduler_.RunFor(3 * kLease);  // Until each fault has mended itself.
    world_.Require(scheduler_.RunUntil([this] { return programs_ == 0; }, 120s), "a call hangs");
    if (world_.findings.failures.empty()) Drain();

    // Every script must end before what it uses does.
    for (size_t site = 0; site < world_.sites.size(); ++site)
      world_.CrashSite(site, 1000s, nullptr);
    scheduler_.RunUntil([this] { return programs_ == 0; }, 100s);
    return std::move(world_.findings);
  }

 private:
  Script Program(size_t site) {
    ++programs_;
    const Duration pace = dice_.OneIn(2) ? 100ms : 1500ms;
    while (!stopping_) {
      const Future<bool> used(scheduler_);
      workloads_[dice_.Below(workloads_.size())]->Use(site, used);
      co_await used;
      const Future<bool> rested(scheduler_);
      scheduler_.After(1ms + scheduler_.Upto(pace), [rested] { rested.Set(true); });
      co_await rested;
    }
    --programs_;
  }

  void Strike() {
    const size_t site = dice_.Below(world_.sites.size());
    const Duration time = scheduler_.Upto(dice_.OneIn(2) ? 1s : 2 * kLease);
    cache::Cache* cache = world_.sites[site]->cache();
    switch (dice_.Below(10)) {
      case 0:
        return world_.CrashOrigin(time);
      case 1:
        return world_.DoomOrigin();
      case 2:
        return world_.CrashSite(site, time, nullptr);
      case 3:
        return world_.CrashSite(site, time, &files_);
      case 4:
        return world_.Reset(site);
      case 5:
        return world_.sites[site]->KillOneCaller();
      case 6:
        if (cache == nullptr) return;
        return cache->SetMode(dice_.OneIn(2) ? cache::Mode::kWriteAround : cache::Mode::kWriteBack,
                              [](const Status&) {});
      case 7:
        // The lease runs out, others use the files, the origin restarts, and the site comes back.
        world_.Cut(site, 2 * kLease + 1s);
        return scheduler_.After(kLease + 1500ms, [this] { world_.CrashOrigin(500ms); });
      default:
        world_.Cut(site, time);
        return scheduler_.After(scheduler_.Upto(time), [this] {
          world_.Revoke("revoked-log");
          world_.Revoke("revoked-tree");
        });
    }
  }

  // A sync must cover data that has gone to salvage a moment ago.
  void StrikeAtSalvage(size_t site) {
    if (stopping_ || !dice_.OneIn(3)) return;
    scheduler_.After(scheduler_.Upto(2ms), [this, site] { world_.CrashSite(site, 1s, &files_); });
  }

  void Drain() {
    world_.FlushAll();
    for (const auto& workload : workloads_) workload->Check();
    world_.Salvaged("");
    world_.DetachAll();
    world_.Require(!std::filesystem::exists(world_.exported / ".nearfs-unlinked"),
                   "the hidden folder is left");
  }

  World world_;
  Scheduler& scheduler_ = world_.scheduler;
  Dice& dice_ = scheduler_.dice;
  std::vector<std::unique_ptr<Workload>> workloads_;
  std::vector<FileId> files_;
  int programs_ = 0;
  bool stopping_ = false;
};

}  // namespace

Findings Run(uint64_t seed, Fault fault) { return Runner(seed, fault).Run(); }

}  // namespace nearfs::sim

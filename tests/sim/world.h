#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "nearfs/base/check.h"
#include "nearfs/origin/origin.h"
#include "sim/monitor.h"
#include "sim/site.h"

namespace nearfs::sim {

inline constexpr Duration kLease = 3s;

// An origin and its sites, and all that can befall them. The export is a real folder.
class World {
 public:
  World(uint64_t seed, Fault fault);
  ~World();

  // Files that are in the export by then are adopted.
  void Start(int site_count);

  // ---- Faults. Each mends itself after a while. ----

  void CrashOrigin(Duration down_for);
  // In the middle of one of its next writes to its database.
  void DoomOrigin();
  void CrashSite(size_t site, Duration down_for, const std::vector<FileId>* power_cut_after_sync);
  void Cut(size_t site, Duration time);
  void Reset(size_t site) { wires_[site]->Reset(); }
  void Revoke(const std::string& path);
  // No fault is pending any more.
  void Calm() { calm_ = true; }

  // ---- These run the world until they are done. ----

  FileId Find(FileId directory, const char* name);
  void FlushAll();
  void DetachAll();

  void Require(bool condition, const std::string& otherwise);
  std::string ReadExport(const std::string& name) const;
  // The bytes of every file in the export and in salvage whose path starts so, one after another.
  std::string Exported(const std::string& prefix) const;
  std::string Salvaged(const std::string& prefix);
  template <typename T>
  T Await(const Future<T>& future) {
    NEARFS_CHECK(scheduler.RunUntil([&] { return future.await_ready(); }, 60s));
    return future.await_resume();
  }

  Findings findings;
  Scheduler scheduler;
  Monitor monitor;
  const std::filesystem::path folder;
  const std::filesystem::path exported = folder / "export";
  std::vector<std::unique_ptr<Site>> sites;

 private:
  struct Daemon {
    Threads events;
    Threads disk;
    std::unique_ptr<Database> database;
    std::unique_ptr<origin::Origin> engine;
  };

  std::string Gather(const std::filesystem::path& top, const std::string& prefix) const;
  void StartOrigin();
  void StartSite(size_t site);
  void AwaitEach(const std::string& what,
                 const std::function<void(cache::Cache&, cache::Cache::Done)>& start);

  store::SimDisk origin_disk_;
  origin::Origin::Options options_;
  std::unique_ptr<Daemon> origin_;
  std::vector<std::unique_ptr<Wire>> wires_;
  bool calm_ = false;
  bool salvage_exported_ = false;
};

}  // namespace nearfs::sim

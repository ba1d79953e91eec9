#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <random>
#include <thread>

#include "store/sim_disk.h"

namespace nearfs::store {

// What the parts of a SimDisk share. `mutex` guards all of it, and all of them.
struct SimMachine {
  // Counts an operation. True if it is the one to be cut short: do some of it, then CrashAsPlanned.
  bool Strikes() {
    ++stats.operations;
    // RocksDB's own threads are not counted, as their timing does not come from the seed.
    return plan && plan->thread == std::this_thread::get_id() && plan->operations-- == 0;
  }
  void CrashAsPlanned() { Crash(plan->crash); }

  void Crash(SimDisk::Crash crash) {
    plan.reset();
    fail_next_flush = false;
    ++stats.crashes;
    down = open_handles > 0;
    if (crash == SimDisk::Crash::kPowerLoss) lose_power();
  }

  void Close() {
    if (--open_handles == 0) down = false;
  }

  struct Plan {
    int operations = 0;
    SimDisk::Crash crash = SimDisk::Crash::kKill;
    std::thread::id thread;
  };

  std::mutex mutex;
  std::mt19937_64 random;
  std::function<void()> lose_power;
  std::optional<Plan> plan;
  int open_handles = 0;  // Volumes, and databases' locks.
  bool down = false;
  SimDisk::Stats stats;

  uint64_t free_bytes = 16 * kGiB;
  bool fail_volume_writes = false;
  bool fail_database_writes = false;
  bool fail_next_flush = false;
  bool skip_flushes = false;
};

}  // namespace nearfs::store

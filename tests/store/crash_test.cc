// Random calls and random crashes, against a plain model. NEARFS_SEEDS says how many seeds to run
// and NEARFS_FIRST_SEED where to start; a failure names its seed.

#include <array>
#include <cstdlib>
#include <thread>
#include <vector>

#include <absl/strings/str_cat.h>
#include <gtest/gtest.h>

#include "store/experiment.h"
#include "store/file_driver.h"
#include "store/sim_disk.h"
#include "store/test_support.h"

namespace nearfs::store {
namespace {

constexpr int kLives = 5;
// At the start, across a chunk's end, and far out.
constexpr std::array<uint64_t, 6> kBases = {0, 0, 0, 0, kChunkBytes - 17'000, 4096 * kGiB};

uint64_t Setting(const char* name, uint64_t otherwise) {
  const char* value = std::getenv(name);
  return value == nullptr ? otherwise : std::strtoull(value, nullptr, 10);
}

// So small that a few dozen calls fill the pool, the index and the journals.
Layout TinyLayout(Dice& dice) {
  const int journals = static_cast<int>(dice.Between(1, dice.OneIn(3) ? kMaxJournals : 4));
  const uint64_t journal_bytes = dice.Between(1, 2) * kBlockBytes;
  const Range pool =
      Range::At(kJournalsAddress + (journals * journal_bytes), dice.Between(24, 56) * kBlockBytes);
  return {.size_bytes = pool.size(),
          .journals = journals,
          .journal_bytes = journal_bytes,
          .pool = pool,
          .row_bytes = dice.OneIn(3) ? uint64_t{700} : 20'000};
}

// One machine, through several lives that each end in a crash.
class Machine {
 public:
  struct Sabotage {
    PlantedFault fault = PlantedFault::kNone;
    bool skips_a_flush = false;
  };

  Machine(uint64_t seed, Counters& counters, Sabotage sabotage)
      : dice_(seed), disk_(dice_.Seed()), counters_(counters), sabotage_(sabotage) {
    for (const uint64_t base : kBases) {
      files_.emplace_back(FileId{files_.size() + 1}, base, dice_.Seed(), /*always_held=*/false);
    }
  }

  Status Play() {
    NEARFS_TRY(Boot());
    for (int life = 0; life < kLives; ++life) {
      NEARFS_TRY(LiveAndCrash());
      NEARFS_TRY(Boot());
      NEARFS_TRY(CheckRecovered());
    }
    for (FileDriver& file : files_) NEARFS_TRY(file.Finish(*store_));
    // The first commit writes a seal and the second makes it durable, which frees the space.
    for (const uint64_t batch : {1000, 1001}) {
      NEARFS_TRY(store_->SetLastBatch(batch));
      NEARFS_TRY(store_->CommitAll());
    }
    const Usage usage = store_->GetUsage();
    // Each core may be part of the way through a block for small files.
    if (usage.used_bytes > layout_.journals * kBlockBytes || usage.dirty_bytes != 0) {
      return Fail(kBreach, "space has leaked");
    }
    return {};
  }

 private:
  void PlanCrash(uint64_t within_operations) {
    const bool power = !dice_.OneIn(3);
    disk_.CrashAfter(static_cast<int>(dice_.Below(within_operations)),
                     power ? SimDisk::Crash::kPowerLoss : SimDisk::Crash::kKill);
    power_was_lost_ = power_was_lost_ || power;
  }

  // Opening may crash too, and may change the layout.
  Status Boot() {
    while (true) {
      if (layout_.journals == 0 || dice_.OneIn(3)) layout_ = TinyLayout(dice_);
      const uint64_t crashes = disk_.stats().crashes;
      const bool interrupted = dice_.OneIn(4);
      if (interrupted) PlanCrash(48);
      auto opened = Open({.path = "/store",
                          .working_set_bytes = dice_.OneIn(2) ? 0 : kMiB,
                          .disk = &disk_,
                          .background = &background_,
                          .current_core = [this] { return core_; },
                          .counters = &counters_},
                         {.layout = layout_, .fault = sabotage_.fault});
      if (interrupted) {
        if (disk_.stats().crashes == crashes) disk_.Kill();
      } else if (opened) {
        store_ = *std::move(opened);
        return {};
      } else if (opened.error().code == ENOSPC) {
        layout_.pool.end += 8 * kBlockBytes;  // Too small for what is dirty.
        layout_.size_bytes = layout_.pool.size();
        layout_.row_bytes = 20'000;
      } else {
        return Fail(opened.error().Within("opening"));
      }
    }
  }

  Status LiveAndCrash() {
    const uint64_t crashes = disk_.stats().crashes;
    const bool background_runs = !dice_.OneIn(3);
    const bool flush_fails = dice_.OneIn(10);
    PlanCrash(300);
    for (int step = 0;; ++step) {
      if (flush_fails && step == 30) disk_.FailNextFlush();
      if (sabotage_.skips_a_flush) disk_.SkipFlushes(dice_.OneIn(10));
      const Status stepped = Step(background_runs);
      if (!stepped && stepped.error().code == kBreach) return stepped;
      if (disk_.stats().crashes != crashes) break;
      if (flush_fails && store_->GetUsage().failure) {
        disk_.Kill();
        break;
      }
      NEARFS_TRY(stepped);
    }
    store_.reset();
    disk_.SkipFlushes(false);
    return {};
  }

  Status Step(bool background_runs) {
    if (dice_.OneIn(2)) core_ = dice_.Below(kMaxJournals);
    if (background_runs && dice_.OneIn(4)) {
      background_.RunOne();
      return {};
    }
    if (dice_.OneIn(25)) {
      batches_.push_back(batches_.back() + 1);
      NEARFS_TRY(store_->SetLastBatch(batches_.back()));
      acknowledged_batch_ = batches_.back();
      return {};
    }
    if (dice_.OneIn(40)) {
      NEARFS_TRY(store_->CommitAll());
      for (FileDriver& file : files_) file.NoteCommitted();
      batches_ = {batches_.back()};
      return {};
    }
    // Half of the calls go to one file, to make its history deep.
    return files_[dice_.OneIn(2) ? favourite_ : dice_.Below(files_.size())].Step(*store_);
  }

  Status CheckRecovered() {
    for (FileDriver& file : files_) NEARFS_TRY(file.CheckRecovered(*store_, power_was_lost_));
    const uint64_t batch = store_->LastBatch();
    if (batch < (power_was_lost_ ? batches_.front() : acknowledged_batch_) ||
        batch > batches_.back()) {
      return Fail(kBreach, "the last batch's number is wrong");
    }
    batches_ = {acknowledged_batch_ = batch};
    power_was_lost_ = false;
    favourite_ = dice_.Below(files_.size());
    return {};
  }

  Dice dice_;
  SimDisk disk_;
  Counters& counters_;
  const Sabotage sabotage_;
  ManualExecutor background_;
  Layout layout_;
  unsigned core_ = 0;
  std::unique_ptr<Store> store_;
  std::vector<FileDriver> files_;
  size_t favourite_ = 0;
  std::vector<uint64_t> batches_ = {0};  // Since the last commit.
  uint64_t acknowledged_batch_ = 0;
  bool power_was_lost_ = false;
};

bool IsCaught(Machine::Sabotage sabotage) {
  Counters counters;
  for (uint64_t seed = 0; seed < 100; ++seed) {
    const Status played = Machine(seed, counters, sabotage).Play();
    if (!played && played.error().code == kBreach) return true;
  }
  return false;
}

TEST(Crashes, LoseNothingCommittedAndReturnNoWrongByte) {
  constexpr uint64_t kDefaultSeeds = 300;
  const uint64_t first = Setting("NEARFS_FIRST_SEED", 0);
  const uint64_t seeds = Setting("NEARFS_SEEDS", kDefaultSeeds);
  Counters counters;
  for (uint64_t seed = first; seed < first + seeds; ++seed) {
    const Status played = Machine(seed, counters, {}).Play();
    ASSERT_TRUE(played) << "seed " << seed << ": " << played.error().Message();
  }
  EXPECT_EQ(counters.damaged_clean_ranges, 0);
  EXPECT_EQ(counters.damaged_dirty_ranges, 0);
  if (seeds < kDefaultSeeds) return;  // Too few to be sure of the rare paths.

  const std::pair<const char*, uint64_t> rare_paths[] = {
      {"checkpoints", counters.checkpoints - counters.inline_checkpoints},
      {"inline_checkpoints", counters.inline_checkpoints},
      {"inline_reclaims", counters.inline_reclaims},
      {"journal_wraps", counters.journal_wraps},
      {"cross_journal_chains", counters.cross_journal_chains},
      {"shared_block_appends", counters.shared_block_appends},
      {"packed_files", counters.packed_files},
      {"refused_writes", counters.refused_writes},
      {"evicted_chunks", counters.evicted_chunks},
      {"forgotten_files", counters.forgotten_files},
      {"unloaded_files", counters.unloaded_files},
      {"torn_records", counters.torn_records},
      {"orphaned_records", counters.orphaned_records},
      {"moved_extents", counters.moved_extents},
  };
  for (const auto& [name, count] : rare_paths) {
    RecordProperty(name, std::to_string(count));
    EXPECT_GE(count, 10) << name;
  }
}

TEST(Crashes, ExposeAnIgnoredChain) {
  EXPECT_TRUE(IsCaught({.fault = PlantedFault::kIgnoreChains}));
}

TEST(Crashes, ExposeABlockFreedEarly) {
  EXPECT_TRUE(IsCaught({.fault = PlantedFault::kFreeEarly}));
}

TEST(Crashes, ExposeASkippedFlush) { EXPECT_TRUE(IsCaught({.skips_a_flush = true})); }

// Calls overlap checkpoints, flushes and eviction here, which one thread cannot arrange. The
// first thread cuts the power under the others.
TEST(Crashes, AreSurvivedAmongThreads) {
  constexpr int kThreads = 4;
  constexpr int kFilesEach = 2;
  Dice dice(Setting("NEARFS_FIRST_SEED", 0));
  SimDisk disk(dice.Seed());
  std::vector<FileDriver> files;
  for (uint64_t i = 0; i < kThreads * kFilesEach; ++i) {
    files.emplace_back(FileId{i + 1}, kBases[i % kBases.size()], dice.Seed(), /*always_held=*/true);
  }
  const Layout layout{.size_bytes = kMiB,
                      .journals = 3,
                      .journal_bytes = kBlockBytes,
                      .pool = Range::At(kJournalsAddress + (3 * kBlockBytes), 64 * kBlockBytes),
                      .row_bytes = 20'000};
  std::atomic<unsigned> next_core = 0;
  const Options options{
      .path = "/store", .working_set_bytes = 0, .disk = &disk, .current_core = [&] {
        return next_core++;
      }};

  bool power_was_lost = false;
  for (uint64_t life = 0; life < Setting("NEARFS_SEEDS", 300) / 10; ++life) {
    const auto store = Open(options, {.layout = layout});
    ASSERT_TRUE(store) << store.error().Message();
    for (FileDriver& file : files) {
      const Status recovered = file.CheckRecovered(**store, power_was_lost);
      ASSERT_TRUE(recovered) << recovered.error().Message();
    }
    power_was_lost = dice.OneIn(2);
    const int operations = static_cast<int>(dice.Between(50, 400));
    const auto work = [&](int thread) {
      if (thread == 0) {
        disk.CrashAfter(operations,
                        power_was_lost ? SimDisk::Crash::kPowerLoss : SimDisk::Crash::kKill);
      }
      for (int step = 0; disk.stats().crashes == life; ++step) {
        const Status stepped = files[(thread * kFilesEach) + (step % kFilesEach)].Step(**store);
        if (stepped || disk.stats().crashes != life) continue;
        ADD_FAILURE() << stepped.error().Message();
        disk.Kill();
      }
    };
    std::vector<std::jthread> threads;
    threads.reserve(kThreads);
    for (int thread = 0; thread < kThreads; ++thread) threads.emplace_back(work, thread);
    threads.clear();
    if (HasFailure()) return;
  }
}

}  // namespace
}  // namespace nearfs::store

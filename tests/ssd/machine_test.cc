#include <gmock/gmock.h>

#include "nearfs/base/mutex.h"
#include "ssd/experiments.h"

namespace nearfs::ssd {
namespace {

using std::chrono::seconds;

TEST(Cores, TasksOverlapUnlessTheyShareALock) {
  for (const bool shared : {false, true}) {
    Cores cores;
    Mutex mutexes[3];
    cores.Run([&] {
      for (Mutex& own : mutexes) {
        cores.Post([&] {
          const MutexLock lock(shared ? mutexes[0] : own);
          cores.Sleep(seconds(100));
        });
      }
    });
    EXPECT_EQ(cores.now(), Instant(seconds(shared ? 300 : 100)));
  }
}

TEST(Cores, AConditionIsAwaitedInSimulatedTime) {
  Cores cores;
  Mutex mutex;
  CondVar changed;
  Instant woken;
  cores.Run([&] {
    cores.PostAfter(seconds(7), [&] { changed.SignalAll(); });
    const MutexLock lock(mutex);
    changed.Wait(mutex);
    woken = cores.now();
  });
  EXPECT_EQ(woken, Instant(seconds(7)));
}

TEST(StoreOnFlash, ALoneCommitWaitsForItsPagesAndManyShareAFlush) {
  AppendLoad load{.machine = {*Preset("client")}, .appends = 400};
  load.machine.drive.chip = Chip::Of(Cell::kSlc);
  const AppendOutcome alone = RunAppends(load);
  EXPECT_THAT(1e6 / alone.appends_per_second, testing::AllOf(testing::Gt(260), testing::Lt(350)));
  EXPECT_NEAR(alone.flash_bytes_per_byte, 2.1, 0.1);  // A page of data and one of journal.

  load.cores = 16;
  const AppendOutcome together = RunAppends(load);
  EXPECT_GT(together.appends_per_second, 5 * alone.appends_per_second);
  EXPECT_LT(together.flash_bytes_per_byte, 1.5);
}

TEST(StoreOnFlash, CommitsShareFlushesAlsoWithMoreJournalsThanFlushes) {
  const auto rate = [](int cores) {
    return RunAppends(
               {.machine = {*Preset("client")}, .cores = cores, .journals = cores, .appends = 800})
        .appends_per_second;
  };
  EXPECT_GT(rate(32), 2 * rate(store::kConcurrentFlushes));
}

TEST(StoreOnFlash, DataIsWrittenOnceWhereAJournalWritesItTwice) {
  const WearLoad load{.cache_bytes = 32 * kMiB, .write_bytes = 256 * kKiB, .file_bytes = kMiB};
  EXPECT_NEAR(RunWear(load, Design::kInPlace).to_flash, 1.05, 0.05);
  EXPECT_NEAR(RunWear(load, Design::kCopyingJournal).to_flash, 2.05, 0.05);
}

}  // namespace
}  // namespace nearfs::ssd

#include <sys/resource.h>
#include <unistd.h>

#include <bitset>
#include <chrono>
#include <csignal>
#include <filesystem>
#include <latch>
#include <memory>
#include <random>
#include <string>
#include <vector>

#include <gtest/gtest.h>

#include "nearfs/base/checksum.h"
#include "nearfs/base/database.h"
#include "nearfs/base/range_set.h"
#include "nearfs/base/text.h"
#include "nearfs/base/thread_pool.h"
#include "store/sim_disk.h"

namespace nearfs {
namespace {

using std::chrono_literals::operator""h;
using std::chrono_literals::operator""ms;
using Strings = std::vector<std::string>;

TEST(RangeSet, AgreesWithABitmap) {
  constexpr uint64_t kPoints = 48;
  std::mt19937 random(1);
  RangeSet set;
  std::bitset<kPoints + 1> bits;
  for (int step = 0; step < 5000; ++step) {
    const Range range{.begin = random() % kPoints, .end = random() % kPoints};
    const bool add = random() % 2 == 0;
    add ? set.Add(range) : set.Remove(range);
    for (uint64_t i = range.begin; i < range.end; ++i) bits[i] = add;

    std::vector<Range> runs;
    for (uint64_t i = 0; i < kPoints; ++i) {
      if (!bits[i]) continue;
      if (runs.empty() || runs.back().end != i) runs.push_back({.begin = i});
      runs.back().end = i + 1;
    }
    ASSERT_TRUE(set.ranges() == runs) << step;
    for (uint64_t i = 0; i <= kPoints; ++i) ASSERT_EQ(set.Around(i).Contains(i), bits[i]) << step;
  }
}

TEST(Checksum, NeverChanges) {
  EXPECT_EQ(Checksum(""), 0x2d06800538d394c2);
  EXPECT_EQ(Checksum("abc"), 0x78af5f94892f3950);
  EXPECT_NE(Checksum("abc", 1), Checksum("abc"));
}

TEST(Printable, KeepsText) {
  EXPECT_EQ(Printable("plain name.txt"), "plain name.txt");
  EXPECT_EQ(Printable("é 日本 😀"), "é 日本 😀");
}

TEST(Printable, EscapesWhatCouldMisleadATerminal) {
  EXPECT_EQ(Printable(std::string_view("a\0\n\x1b\x7f", 5)), R"(a\x00\x0a\x1b\x7f)");
  EXPECT_EQ(Printable(R"(\x0a)"), R"(\\x0a)");
  EXPECT_EQ(Printable("\xc2\x9b"), R"(\xc2\x9b)");
  EXPECT_EQ(Printable(std::string{'\xe2', '\x80', '\xae'}), R"(\xe2\x80\xae)");  // Right to left.
}

TEST(Printable, EscapesInvalidUtf8) {
  EXPECT_EQ(Printable("\xff\x80"), R"(\xff\x80)");
  EXPECT_EQ(Printable("\xe6\x97"), R"(\xe6\x97)");                  // Cut short.
  EXPECT_EQ(Printable("\xc0\xaf"), R"(\xc0\xaf)");                  // Overlong.
  EXPECT_EQ(Printable("\xed\xa0\x80"), R"(\xed\xa0\x80)");          // A surrogate.
  EXPECT_EQ(Printable("\xf4\x90\x80\x80"), R"(\xf4\x90\x80\x80)");  // Beyond Unicode.
}

TEST(Key, SortsByTableAndThenByNumber) {
  const auto bytes = [](const Key& key) { return std::string(key); };
  EXPECT_LT(bytes(Key('a').Add(255)), bytes(Key('a').Add(256)));
  EXPECT_LT(bytes(Key('a').Add(1).Add(~uint64_t{0})), bytes(Key('a').Add(2)));
  EXPECT_LT(bytes(Key('a').Add(~uint64_t{0})), bytes(Key('b')));
}

TEST(Key, GivesItsPartsBack) {
  const Key key = Key('t').Add(FileId{7}).Add(uint64_t{1} << 63).Add("name");
  EXPECT_EQ(Key::NumberAt(key, 0), 7);
  EXPECT_EQ(Key::NumberAt(key, 1), uint64_t{1} << 63);
  EXPECT_EQ(Key::After(key, 2), "name");
  EXPECT_EQ(Key::After(key, 3), "");
}

std::unique_ptr<Database> OpenOn(store::SimDisk& disk) {
  return Database::Open("/db", {.env = disk.DatabaseEnv()}).value();
}

Strings ValuesOf(const Database& database, std::string_view prefix, std::string_view from = "",
                 size_t most = 100) {
  Strings values;
  EXPECT_TRUE(database.Scan(prefix, from, [&](std::string_view, std::string_view value) {
    values.emplace_back(value);
    return values.size() < most;
  }));
  return values;
}

TEST(Database, StoresAndDeletes) {
  store::SimDisk disk(1);
  const auto database = OpenOn(disk);
  Database::Batch batch;
  EXPECT_TRUE(batch.empty());
  batch.Put("empty", "");
  batch.Put("gone", "1");
  EXPECT_TRUE(database->Write(batch) && database->Delete("gone"));
  EXPECT_EQ(database->Get("empty").value(), "");
  EXPECT_EQ(database->Get("gone").value(), std::nullopt);
}

TEST(Database, ScansWithinAPrefix) {
  store::SimDisk disk(1);
  const auto database = OpenOn(disk);
  for (const char* key : {"a", "b", "b1", "b2", "b\xff", "b\xff\xff", "c", "\xff"}) {
    ASSERT_TRUE(database->Put(key, key));
  }
  EXPECT_EQ(ValuesOf(*database, "b"), (Strings{"b", "b1", "b2", "b\xff", "b\xff\xff"}));
  EXPECT_EQ(ValuesOf(*database, "b", "b1", 2), (Strings{"b1", "b2"}));
  EXPECT_EQ(ValuesOf(*database, "b\xff"), (Strings{"b\xff", "b\xff\xff"}));
  EXPECT_EQ(ValuesOf(*database, "\xff"), Strings{"\xff"});
}

TEST(Database, IsBusyWhileOpen) {
  store::SimDisk disk(1);
  const auto database = OpenOn(disk);
  const auto again = Database::Open("/db", {.env = disk.DatabaseEnv()});
  ASSERT_FALSE(again);
  EXPECT_EQ(again.error().code, EBUSY);
}

// Exits with 0 if each call fails once the real disk takes no more writes.
void FailToWriteAndClose(const std::string& path) {
  auto database = Database::Open(path, {}).value();
  std::ignore = std::signal(SIGXFSZ, SIG_IGN);
  const rlimit nothing{};
  setrlimit(RLIMIT_FSIZE, &nothing);
  const bool any_worked = database->Put("a", "") || database->Put("b", "") || database->Sync();
  database.reset();
  _exit(any_worked ? 1 : 0);
}

TEST(DatabaseDeathTest, OutlivesItsDisk) {
  const std::string path = testing::TempDir() + "nearfs-database-" + std::to_string(getpid());
  EXPECT_EXIT(FailToWriteAndClose(path), testing::ExitedWithCode(0), "");
  std::filesystem::remove_all(path);
}

TEST(Database, KeepsAllAfterAKillAndAPrefixAfterPowerLoss) {
  const Strings all = {"0", "1", "2", "3", "4", "5"};
  bool some_were_lost = false;
  for (uint64_t seed = 0; seed < 20; ++seed) {
    store::SimDisk disk(seed);
    auto database = OpenOn(disk);
    for (const std::string& key : all) {
      ASSERT_TRUE(database->Put(key, key));
      ASSERT_TRUE(key != "1" || database->Sync());
    }
    const bool power_is_lost = seed % 4 != 0;
    power_is_lost ? disk.CutPower() : disk.Kill();
    database.reset();
    const Strings kept = ValuesOf(*OpenOn(disk), "");
    ASSERT_GE(kept.size(), power_is_lost ? 2 : all.size());
    EXPECT_TRUE(std::equal(kept.begin(), kept.end(), all.begin()));
    some_were_lost = some_were_lost || kept.size() < all.size();
  }
  EXPECT_TRUE(some_were_lost);
}

TEST(ThreadPool, OneThreadKeepsTheOrderOfPostsAndOfTimers) {
  std::vector<int> order;
  std::latch done(1);
  ThreadPool pool("test", 1);
  pool.PostAfter(1h, [&] { order.push_back(-1); });
  pool.Post([&] {
    pool.Post([&] { order.push_back(1); });
    pool.PostAfter(1ms, [&] { order.push_back(2); });
    pool.PostAfter(2ms, [&] { done.count_down(); });
    order.push_back(0);
  });
  done.wait();
  EXPECT_EQ(order, (std::vector{0, 1, 2}));
}

TEST(ThreadPool, RunsTasksSideBySideAndStopWaitsForThem) {
  std::latch all_running(4);
  std::atomic<int> finished = 0;
  ThreadPool pool("test", 3);
  for (int i = 0; i < 3; ++i) {
    pool.Post([&] {
      all_running.arrive_and_wait();
      ++finished;
    });
  }
  all_running.arrive_and_wait();
  pool.Stop();
  EXPECT_EQ(finished, 3);
}

TEST(ThreadPool, StopDropsWhatHasNotBegun) {
  const auto runs = std::make_shared<int>(0);
  ThreadPool pool("test", 1);
  pool.PostAfter(1h, [runs] { ++*runs; });
  pool.Stop();
  pool.Post([runs] { ++*runs; });
  EXPECT_EQ(runs.use_count(), 1);
  EXPECT_EQ(*runs, 0);
}

}  // namespace
}  // namespace nearfs

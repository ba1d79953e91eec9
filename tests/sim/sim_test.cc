// NEARFS_SEEDS says how many seeds to run, and NEARFS_SEED which comes first. With one seed,
// NEARFS_TRACE=1 prints every message and call.

#include <cstdlib>

#include <gtest/gtest.h>
#include <spdlog/spdlog.h>

#include "sim/history.h"
#include "sim/run.h"

namespace nearfs::sim {
namespace {

uint64_t Setting(const char* name, uint64_t otherwise) {
  const char* value = std::getenv(name);
  return value == nullptr ? otherwise : std::stoull(value);
}

class Simulation : public testing::Test {
 protected:
  Simulation() {
    spdlog::set_level(Setting("NEARFS_TRACE", 0) != 0 ? spdlog::level::trace
                                                      : spdlog::level::critical);
  }

  static bool Catches(Fault fault) {
    for (uint64_t seed = 1; seed <= 2000; ++seed) {
      if (!sim::Run(seed, fault).failures.empty()) return true;
    }
    return false;
  }
};

TEST_F(Simulation, KeepsEveryPromise) {
  const uint64_t first = Setting("NEARFS_SEED", 1);
  const uint64_t count = Setting("NEARFS_SEEDS", 300);
  std::map<std::string, uint64_t> seen;
  int failed = 0;
  for (uint64_t seed = first; seed < first + count && failed < 10; ++seed) {
    const Findings findings = sim::Run(seed);
    for (const auto& [what, times] : findings.seen) seen[what] += times;
    if (findings.failures.empty()) continue;
    ++failed;
    ADD_FAILURE() << "seed " << seed << ": " << findings.failures.front();
  }
  std::cout << "seeds " << first << " to " << first + count - 1 << "\n";
  if (count < 300) return;
  for (const char* what : {"SLDs",
                           "XLDs refused",
                           "XLDs without locks",
                           "attributes from a holder",
                           "cache crashes",
                           "changes discarded",
                           "cuts longer than the lease",
                           "fetches",
                           "files parked",
                           "files replaced locally",
                           "files salvaged",
                           "files sent with their names",
                           "guesses",
                           "locks handed over",
                           "locks reclaimed",
                           "names cancelled",
                           "names refused",
                           "names resolved in passing",
                           "names written back",
                           "origin crashes",
                           "origin crashes within a write",
                           "resumptions asked for",
                           "revokes",
                           "synchronous writes",
                           "void claims"}) {
    std::cout << what << ": " << seen[what] << "\n";
    EXPECT_GT(seen[what], 0) << what << " never happened";
  }
}

TEST_F(Simulation, RepeatsFromItsSeed) {
  for (uint64_t seed = 1; seed <= 5; ++seed) EXPECT_EQ(sim::Run(seed).seen, sim::Run(seed).seen);
}

TEST_F(Simulation, CatchesGrantingBeforeTheFlush) {
  EXPECT_TRUE(Catches(Fault::kGrantBeforeFlush));
}
TEST_F(Simulation, CatchesSkippingTheFence) { EXPECT_TRUE(Catches(Fault::kSkipFence)); }
TEST_F(Simulation, CatchesApplyingABatchTwice) { EXPECT_TRUE(Catches(Fault::kApplyTwice)); }
TEST_F(Simulation, CatchesTrustingAnExpiredLease) {
  EXPECT_TRUE(Catches(Fault::kTrustExpiredLease));
}

History::Effect Writes(const char* value) {
  return [value](std::string& state) { return !(state = value).empty(); };
}
History::Effect Reads(const char* value) {
  return [value](const std::string& state) { return state == value; };
}

TEST(History, AllowsEitherOrderOnlyForCallsThatOverlap) {
  History history("old");
  history.Add({.begin = 1, .end = 4, .effect = Writes("new")});
  history.Add({.begin = 2, .end = 3, .effect = Reads("old")});
  EXPECT_TRUE(history.IsLinearizable());
  history.Add({.begin = 5, .end = 6, .effect = Reads("old")});
  EXPECT_FALSE(history.IsLinearizable());
}

TEST(History, LetsACallThatNeverReturnedHappenLateButOnlyOnce) {
  History history("old");
  history.Add({.begin = 1, .effect = Writes("new")});
  history.Add({.begin = 2, .end = 3, .effect = Reads("old")});
  history.Add({.begin = 4, .end = 5, .effect = Reads("new")});
  EXPECT_TRUE(history.IsLinearizable());
  history.Add({.begin = 6, .end = 7, .effect = Writes("newer")});
  history.Add({.begin = 8, .end = 9, .effect = Reads("new")});
  EXPECT_FALSE(history.IsLinearizable());
}

}  // namespace
}  // namespace nearfs::sim

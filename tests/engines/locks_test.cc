#include <array>
#include <random>

#include <gtest/gtest.h>

#include "nearfs/model/lock_set.h"
#include "origin/lock_table.h"

namespace nearfs {
namespace {

constexpr FileId kFile{7};

Lock Whole(uint64_t site, LockType type) {
  return {.owner = {.site = PeerId{site}}, .type = type, .range = kWholeFile};
}

TEST(LockSet, AgreesWithATypeForEachByte) {
  constexpr uint64_t kBytes = 12;
  for (uint64_t seed = 1; seed <= 200; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    std::mt19937_64 random(seed);
    std::array<std::array<LockType, kBytes>, 3> model{};
    LockSet set;
    for (int step = 0; step < 50; ++step) {
      const uint64_t begin = random() % kBytes;
      const Lock lock{.owner = {.token = random() % model.size()},
                      .type = static_cast<LockType>(random() % 3),
                      .range = Range::At(begin, 1 + (random() % (kBytes - begin)))};
      bool conflict = false;
      for (uint64_t owner = 0; owner < model.size(); ++owner) {
        for (uint64_t at = begin; at < lock.range.end && owner != lock.owner.token; ++at) {
          conflict |= model[owner][at] != LockType::kNone &&
                      std::max(model[owner][at], lock.type) == LockType::kWrite;
        }
      }
      if (lock.type != LockType::kNone) {
        ASSERT_EQ(set.Conflict(lock).has_value(), conflict);
        if (conflict) continue;
      }
      set.Set(lock);
      std::fill_n(&model[lock.owner.token][begin], lock.range.size(), lock.type);
      std::array<LockType, kBytes> held{};
      for (const Lock& part : set.Held(lock.owner, kWholeFile)) {
        std::fill_n(&held[part.range.begin], part.range.size(), part.type);
      }
      ASSERT_EQ(held, model[lock.owner.token]);
    }
  }
}

TEST(LockSet, FlockAndRangeLocksNeverMeet) {
  LockSet set;
  set.Set(Whole(1, LockType::kWrite));
  Lock other = Whole(2, LockType::kWrite);
  EXPECT_TRUE(set.Conflict(other));
  other.owner.flock = true;
  EXPECT_FALSE(set.Conflict(other));
}

TEST(LockTable, GrantsWaitersInOrderOfArrival) {
  origin::LockTable table;
  table.Set(kFile, Whole(1, LockType::kWrite));
  for (const uint64_t site : {3, 2}) {
    table.Enqueue(kFile, {.id = RequestId{site}, .lock = Whole(site, LockType::kWrite)});
  }
  EXPECT_TRUE(table.Grant().empty());
  EXPECT_FALSE(table.CanDelegate(PeerId{1}, kFile, LockType::kWrite));
  for (const auto& [from, to] : {std::pair(1, 3), std::pair(3, 2)}) {
    table.Set(kFile, Whole(from, LockType::kNone));
    const auto granted = table.Grant();
    ASSERT_EQ(granted.size(), 1);
    EXPECT_EQ(Raw(granted[0].id), to);
  }
  EXPECT_TRUE(table.CanDelegate(PeerId{2}, kFile, LockType::kWrite));
  EXPECT_FALSE(table.CanDelegate(PeerId{1}, kFile, LockType::kRead));
}

}  // namespace
}  // namespace nearfs

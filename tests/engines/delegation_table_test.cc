#include "origin/delegation_table.h"

#include <gtest/gtest.h>

#include "origin/contention.h"

namespace nearfs::origin {
namespace {

using namespace std::chrono_literals;
using Ticket = DelegationTable::Ticket;
using Turns = std::vector<Ticket>;

constexpr PeerId kA{1};
constexpr PeerId kB{2};
constexpr PeerId kC{3};
constexpr FileId kFile{10};
constexpr FileId kFolder{11};

class Table : public testing::Test {
 protected:
  void Give(PeerId peer, Level level, FileId file = kFile) {
    number = Next(number);
    table.Grant(peer, file, level, number, Instant(1s * Raw(number)));
  }
  bool GiveBack(PeerId peer, Level keep, FileId file = kFile) {
    return table.Return(peer, file, table.Held(peer, file).number, keep);
  }
  Ticket Ask(PeerId peer, Access access, FileId file = kFile) {
    return table.Enqueue(peer, {{.file = file, .access = access}});
  }
  Turns Served() {
    Turns served;
    while (const auto ticket = table.NextTurn()) served.push_back(*ticket);
    return served;
  }
  // Each as the peer's number and the level that it may keep.
  std::string Recalls() {
    std::string text;
    for (const auto& recall : table.TakeRecalls()) {
      text += std::to_string(Raw(recall.peer)) + "ndsx"[Raw(recall.keep)] +
              (recall.suggestion ? "? " : " ");
    }
    return text;
  }

  DelegationTable table;
  GrantId number{};
};

TEST_F(Table, RecallsToTheHighestLevelThatDoesNotConflict) {
  struct Case {
    Level held;
    Access access;
    const char* recalls;
  };
  for (const auto& [held, access, recalls] :
       std::initializer_list<Case>{{Level::kData, Access::kRead, ""},
                                   {Level::kData, Access::kReadLock, ""},
                                   {Level::kData, Access::kWriteLock, ""},
                                   {Level::kData, Access::kChange, "1n "},
                                   {Level::kShared, Access::kRead, ""},
                                   {Level::kShared, Access::kReadLock, ""},
                                   {Level::kShared, Access::kWriteLock, "1d "},
                                   {Level::kShared, Access::kRewrite, "1n "},
                                   {Level::kExclusive, Access::kRead, "1d "},
                                   {Level::kExclusive, Access::kReadLock, "1d "},
                                   {Level::kExclusive, Access::kWriteLock, "1d "},
                                   {Level::kExclusive, Access::kChange, "1n "}}) {
    table = {};
    Give(kA, held);
    Ask(kB, access);
    EXPECT_EQ(Served().empty(), recalls[0] != '\0');
    EXPECT_EQ(Recalls(), recalls) << int{Raw(held)} << " against " << int{Raw(access)};
  }
}

TEST_F(Table, ARequestersOwnDelegationIsInTheWayOnlyOfARewrite) {
  Give(kA, Level::kExclusive);
  const Ticket change = Ask(kA, Access::kChange);
  EXPECT_EQ(Served(), Turns{change});
  Ask(kA, Access::kRewrite);
  EXPECT_EQ(Served(), Turns{});
  EXPECT_EQ(Recalls(), "1n ");
}

TEST_F(Table, EachReaderPassesAnUnlinkOnceAndNoOtherChange) {
  Give(kA, Level::kData);
  Give(kA, Level::kData, kFolder);
  Ask(kB, Access::kUnlink);
  Ask(kB, Access::kChange, kFolder);
  EXPECT_EQ(Served(), Turns{});
  EXPECT_TRUE(table.LetPass(kC, kFile));
  EXPECT_FALSE(table.LetPass(kC, kFile));
  EXPECT_FALSE(table.LetPass(kC, kFolder));
}

TEST_F(Table, ReadersDoNotPassAWriter) {
  Give(kA, Level::kData);
  const Ticket writer = Ask(kB, Access::kChange);
  const Ticket reader = Ask(kC, Access::kRead);
  EXPECT_EQ(Served(), Turns{});
  EXPECT_FALSE(table.CanShare(kC, kFile));
  GiveBack(kA, Level::kNone);
  EXPECT_EQ(Served(), (Turns{writer, reader}));
}

TEST_F(Table, ReadersPassAWriterThatASilentPeerHoldsUp) {
  Give(kA, Level::kData);
  const Ticket writer = Ask(kB, Access::kChange);
  const Ticket reader = Ask(kC, Access::kRead);
  table.SetSilent(kA, true);
  EXPECT_EQ(Served(), Turns{reader});
  Give(kC, Level::kData);
  EXPECT_EQ(Served(), Turns{});
  EXPECT_EQ(Recalls(), "1n ");

  GiveBack(kA, Level::kNone);
  EXPECT_EQ(Served(), Turns{});
  EXPECT_EQ(Recalls(), "3n ");
  GiveBack(kC, Level::kNone);
  EXPECT_EQ(Served(), Turns{writer});
}

TEST_F(Table, AWaitForAnXldPinsNothingElse) {
  Give(kA, Level::kExclusive);
  const Ticket unlink = table.Enqueue(kB, {{kFolder, Access::kChange}, {kFile, Access::kChange}});
  const Ticket create = Ask(kC, Access::kChange, kFolder);
  EXPECT_EQ(Served(), Turns{create});
  EXPECT_EQ(table.BlockerOf(unlink), std::pair(kFile, kA));
  GiveBack(kA, Level::kNone);
  EXPECT_EQ(Served(), Turns{unlink});
}

TEST_F(Table, ALateReturnIsHarmless) {
  Give(kA, Level::kData);
  const GrantId old = number;
  Give(kA, Level::kExclusive);
  EXPECT_FALSE(table.Return(kA, kFile, old, Level::kNone));
  EXPECT_EQ(table.Held(kA, kFile).level, Level::kExclusive);
}

TEST_F(Table, OnlyReadsGoAheadInTheGracePeriod) {
  table.SetGrace(true);
  const Ticket lock = Ask(kA, Access::kReadLock);
  const Ticket read = Ask(kB, Access::kRead);
  EXPECT_EQ(Served(), Turns{read});
  table.SetGrace(false);
  EXPECT_EQ(Served(), Turns{lock});
}

TEST_F(Table, AGuessOnlySuggestsAndGoesLast) {
  Give(kA, Level::kData);
  const Ticket guess = table.Enqueue(kB, {{kFile, Access::kChange}}, /*guess=*/true);
  const Ticket read = Ask(kC, Access::kRead);
  EXPECT_EQ(Served(), Turns{read});
  EXPECT_EQ(Recalls(), "1n? ");
  GiveBack(kA, Level::kNone);
  EXPECT_EQ(Served(), Turns{guess});
}

TEST_F(Table, TheLeastRecentlyUsedXldsAreRecalledFirstAndOnce) {
  Give(kA, Level::kExclusive, kFile);
  Give(kB, Level::kExclusive, kFolder);
  table.Touch(kA, kFile, Instant(1h));
  table.LimitXlds(1);
  table.LimitXlds(1);
  EXPECT_EQ(Recalls(), "2d ");
}

TEST(Contention, StartsAfterQuickRecallsAndEndsAfterAPause) {
  Contention contention;
  Instant now(1h);
  const auto hand_over = [&](Duration held) {
    contention.OnGrant(kFile, now);
    contention.OnRecall(kFile, now += held);
    return contention.Remaining(kFile, now);
  };
  EXPECT_EQ(hand_over(1ms), 0s);
  EXPECT_EQ(hand_over(1ms), 0s);
  EXPECT_EQ(hand_over(1ms), Contention::kPause);
  now += Contention::kPause;
  EXPECT_EQ(hand_over(1ms), Contention::kPause);
  now += Contention::kPause;
  EXPECT_EQ(hand_over(Contention::kSoon), 0s);
  EXPECT_EQ(hand_over(1ms), 0s);
}

}  // namespace
}  // namespace nearfs::origin

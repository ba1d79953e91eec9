// The contract of each call, where the random tests do not reach or do not pin it down.

#include <limits>

#include "store/store_fixture.h"

namespace nearfs::store {
namespace {

using Calls = StoreFixture;
using WriteBacks = StoreFixture;
using Commits = StoreFixture;

TEST_F(Calls, AnUnknownFileIsMissingAndTakesNoChanges) {
  EXPECT_FALSE(Must(store->Describe(kA)));
  EXPECT_FALSE(Read(kA, 0, 10));
  EXPECT_TRUE(Must(store->Missing(kA, Range::At(5, 10))) == std::vector{Range::At(5, 10)});
  EXPECT_EQ(CodeOf(store->Write(kA, 0, "x", Held(), false)), ENOENT);
  EXPECT_EQ(CodeOf(store->Fill(kA, 0, "x")), ENOENT);
  EXPECT_EQ(CodeOf(store->Resize(kA, 1, Held())), ENOENT);
  EXPECT_EQ(CodeOf(store->Relabel(kA, Held())), ENOENT);
  EXPECT_TRUE(store->Erase(kA));
  EXPECT_TRUE(store->Commit(kA));
  EXPECT_TRUE(store->MarkClean(kA, {.stamp = Stamp{1}, .ranges = {Range::At(0, 1)}}));
}

TEST_F(Calls, BadArgumentsChangeNothing) {
  Create(kA, 10);
  std::string out(11, '\0');
  EXPECT_EQ(CodeOf(store->Read(kA, 0, out)), EINVAL);
  EXPECT_EQ(CodeOf(store->Punch(kA, Range::At(5, 6), Held())), EINVAL);
  EXPECT_EQ(CodeOf(store->Relabel(kA, Held(std::string(kMaxLabelBytes + 1, 'x')))), EINVAL);
  EXPECT_EQ(CodeOf(store->Write(kA, 0, std::string(kMaxWriteBytes + 1, 'x'), Held(), false)),
            EINVAL);
  EXPECT_EQ(CodeOf(store->Write(kA, std::numeric_limits<int64_t>::max(), "x", Held(), false)),
            EFBIG);
  EXPECT_EQ(CodeOf(store->Resize(kA, std::numeric_limits<uint64_t>::max(), Held())), EFBIG);
  EXPECT_FALSE(BacklogOf(kA).dirty);
}

TEST_F(Calls, OpenRefusesBadOptionsAndAStoreInUse) {
  EXPECT_EQ(CodeOf(Open(options)), EBUSY);
  EXPECT_EQ(CodeOf(Check(options.path, false, &disk)), EBUSY);
  EXPECT_EQ(CodeOf(Check("/elsewhere", false, &disk)), ENOENT);
  EXPECT_EQ(CodeOf(Open({.path = "/b", .size_bytes = kMinSizeBytes - 1, .disk = &disk})), EINVAL);
  EXPECT_EQ(CodeOf(Open({.path = "/b", .journals = kMaxJournals + 1, .disk = &disk})), EINVAL);
}

TEST_F(Calls, TheLargestFileCostsNoMoreThanItsData) {
  constexpr uint64_t kLast = std::numeric_limits<int64_t>::max() - 1;
  Create(kA);
  Write(kA, kLast, "x");
  Reopen();
  EXPECT_EQ(Read(kA, kLast - 2, 3), std::string("\0\0x", 3));
  EXPECT_EQ(store->GetUsage().used_bytes, 4096);
  const Shipment shipment = Must(store->TakeUnsent(kA, kMiB));
  ASSERT_EQ(shipment.pieces.size(), 2);
  EXPECT_EQ(shipment.pieces[0].range.size(), kLast);
  EXPECT_EQ(shipment.pieces[1].data, "x");
}

TEST_F(Calls, OutdatingNeverDropsDirtyBytes) {
  Create(kA);
  Write(kA, 0, "dirty");
  EXPECT_EQ(CodeOf(store->Outdate(kA, Range::At(0, 5), {.size = 5})), EINVAL);
  EXPECT_EQ(ReadAll(kA), "dirty");
}

TEST_F(Calls, TheLargestRecordFitsTheSmallestJournal) {
  options.journals = kMaxJournals;
  Reopen();
  // Leaves only single blocks free, so that the write needs an extent for each.
  const uint64_t pool_bytes = store->GetUsage().capacity_bytes;
  Cache(kB, std::string(pool_bytes, 'c'));
  for (uint64_t at = 0; at < pool_bytes; at += 8192) {
    Must(store->Outdate(kB, Range::At(at, 4096), {.size = pool_bytes}));
  }
  const std::string data = dice.Bytes(kMaxWriteBytes);
  const uint64_t offset = (uint64_t{1} << 62) + 1;
  Create(kA);
  Must(store->Write(kA, offset, data, Held(dice.Bytes(kMaxLabelBytes)), false));
  Reopen();
  EXPECT_TRUE(Read(kA, offset, data.size()) == data);
}

TEST_F(Calls, HeldFilesAreListedAcrossRestarts) {
  Create(kA);
  Create(kB);
  Must(store->Relabel(kA, {.bytes = "let go"}));
  EXPECT_EQ(Must(store->HeldFiles()), std::vector{kB});
  Reopen();
  EXPECT_EQ(Must(store->HeldFiles()), std::vector{kB});
  Must(store->Erase(kB));
  EXPECT_TRUE(Must(store->HeldFiles()).empty());
}

TEST_F(Calls, ATaskThatOutlivesItsStoreDoesNothing) {
  Create(kA);
  Write(kA, 0, dice.Bytes(5 * kMiB));
  store.reset();
  const uint64_t operations = disk.stats().operations;
  EXPECT_TRUE(background.RunOne());
  EXPECT_EQ(disk.stats().operations, operations);
}

TEST_F(WriteBacks, SendOnlyTheNewestVersion) {
  Create(kA);
  std::string page;
  for (int i = 0; i < 1000; ++i) {
    page = dice.Bytes(4096);
    Write(kA, 0, page);
    Must(store->Commit(kA));
  }
  const Shipment shipment = Must(store->TakeUnsent(kA, kMiB));
  ASSERT_EQ(shipment.pieces.size(), 1);
  EXPECT_TRUE(shipment.pieces[0].data == page);
  EXPECT_FALSE(BacklogOf(kA).unsent);
  EXPECT_EQ(store->GetUsage().used_bytes, 4096);
}

TEST_F(WriteBacks, GoByDdrOldestFirst) {
  options.size_bytes = 128 * kMiB;
  Reopen();
  Create(kA, kGiB);
  const std::string data(1'000'000, 'x');
  for (uint64_t i = 0; i < 41; ++i) {
    EXPECT_EQ(BacklogOf(kA).ddrs, (i + 19) / 20);
    Write(kA, (100 - i) * 2 * kMiB, data);
  }
  Reopen();
  EXPECT_EQ(BacklogOf(kA).ddrs, 3);
  const Shipment oldest = Must(store->TakeUnsent(kA, kDdrBytes));
  EXPECT_EQ(oldest.pieces.front().range.begin, 81 * 2 * kMiB);
  Must(store->MarkClean(kA, oldest.receipt));
  EXPECT_EQ(BacklogOf(kA).ddrs, 2);
}

TEST_F(WriteBacks, CatchUpWithAWriterThatKeepsRewritingTheEnd) {
  Create(kA);
  for (uint64_t end = 0; end < 2000; end += 100) {
    Write(kA, end, std::string(150, 'a'));
    const Shipment shipment = Must(store->TakeUnsent(kA, kMiB));
    Write(kA, end + 50, std::string(150, 'b'));
    Must(store->MarkClean(kA, shipment.receipt));
    EXPECT_GE(BacklogOf(kA).clean_through, shipment.receipt.stamp);
    EXPECT_LT(BacklogOf(kA).clean_through, BacklogOf(kA).newest);
  }
}

TEST_F(WriteBacks, SettleMoreRangesThanOneRecordHolds) {
  options.journals = kMaxJournals;
  Reopen();
  Create(kA, 10'000);
  for (uint64_t offset = 0; offset < 10'000; offset += 2) {
    Must(store->Punch(kA, Range::At(offset, 1), Held()));
  }
  const Shipment shipment = Must(store->TakeUnsent(kA, kMiB));
  EXPECT_EQ(shipment.pieces.size(), 5000);
  Must(store->MarkClean(kA, shipment.receipt));
  Reopen();
  EXPECT_FALSE(BacklogOf(kA).dirty);
}

TEST_F(WriteBacks, AreRememberedWhileOtherFilesComeAndGo) {
  options.working_set_bytes = 64 * kKiB;
  Reopen();
  Create(kA);
  Write(kA, 0, "sent");
  const Shipment shipment = Must(store->TakeUnsent(kA, kMiB));
  for (uint64_t id = 100; id < 2100; ++id) {
    Create(FileId{id});
    background.RunAll();
  }
  EXPECT_GT(counters.unloaded_files, 1800);
  EXPECT_FALSE(BacklogOf(kA).unsent);
  Must(store->MarkClean(kA, shipment.receipt));
  EXPECT_FALSE(BacklogOf(kA).dirty);
}

TEST_F(Commits, TakeOneFlushWhateverJournalsTheChainCrosses) {
  Create(kA);
  const uint64_t flushes = disk.stats().flushes;
  for (core = 0; core < 4; ++core) Write(kA, core, "x");
  Must(store->Commit(kA));
  Must(store->Commit(kA));
  EXPECT_EQ(disk.stats().flushes, flushes + 1);
  CutPowerAndReopen();
  EXPECT_EQ(ReadAll(kA), "xxxx");
}

TEST_F(Commits, LeaveAnIdleDiskAlone) {
  Create(kA);
  Write(kA, 0, "data");
  Must(store->SetLastBatch(7));
  Must(store->CommitAll());
  background.RunAll();
  const uint64_t operations = disk.stats().operations;
  EXPECT_EQ(ReadAll(kA), "data");
  Must(store->SetLastBatch(7));
  Must(store->CommitAll());
  Must(store->Commit(kA));
  EXPECT_FALSE(background.RunOne());
  EXPECT_EQ(disk.stats().operations, operations);
}

TEST_F(Commits, NeedNoCheckpointInTheCallWhileTheBackgroundRuns) {
  Create(kA);
  for (uint64_t i = 0; i < 30'000; ++i) {
    Write(kA, i, "x");
    if (i % 1000 == 0) background.RunAll();
  }
  EXPECT_GT(counters.checkpoints, 2);
  EXPECT_EQ(counters.inline_checkpoints, 0);
}

}  // namespace
}  // namespace nearfs::store

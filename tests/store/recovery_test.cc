// Recovery, damage and a failing disk, case by case.

#include "store/recovery.h"

#include <array>

#include "store/frame.h"
#include "store/journals.h"
#include "store/layout.h"
#include "store/store_fixture.h"

namespace nearfs::store {
namespace {

using Recovery = StoreFixture;
using Damage = StoreFixture;
using FailingDisk = StoreFixture;

TEST(DecisionTable, CoversEveryInput) {
  using enum Verdict;
  // By committed, readable, chained and data_ok, as the bits of a number.
  constexpr std::array<Verdict, 16> kExpected = {
      kTorn,     kTorn,     kTorn,    kTorn,     // Not committed, unreadable.
      kOrphaned, kOrphaned, kTorn,    kKeep,     // Not committed, readable.
      kDamaged,  kDamaged,  kDamaged, kDamaged,  // Committed, unreadable.
      kDamaged,  kDamaged,  kKeep,    kKeep,     // Committed, readable.
  };
  for (size_t bits = 0; bits < kExpected.size(); ++bits) {
    const Evidence evidence{.committed = (bits & 8) != 0,
                            .readable = (bits & 4) != 0,
                            .chained = (bits & 2) != 0,
                            .data_ok = (bits & 1) != 0};
    EXPECT_EQ(Judge(evidence), kExpected[bits]) << bits;
  }
}

TEST(Frames, CheckOutOnlyUnchangedAndInTheirPlace) {
  const std::string bytes = Frame{.position = 64, .committed = 8, .payload = "payload!"}.Encode(5);
  EXPECT_EQ(Frame::Decode(bytes, 64, 5).value().payload, "payload!");
  EXPECT_FALSE(Frame::Decode(bytes, 72, 5));
  EXPECT_FALSE(Frame::Decode(bytes, 64, 6));
  for (size_t i = 0; i < bytes.size(); ++i) {
    std::string flipped = bytes;
    flipped[i] ^= 0x10;
    EXPECT_FALSE(Frame::Decode(flipped, 64, 5)) << i;
    EXPECT_FALSE(Frame::Decode(bytes.substr(0, i), 64, 5)) << i;
  }
}

TEST(Formats, ALaterVersionIsRefusedByName) {
  std::string row = Encode(Checkpoint{.generation = 3});
  EXPECT_EQ(Must(DecodeCheckpoint(row)).generation, 3);
  row[1] = kFormatVersion + 1;  // The value of the first field.
  EXPECT_EQ(CodeOf(DecodeCheckpoint(row)), ENOTSUP);
}

TEST_F(Recovery, DropsATornRecordWithItsChainAndNothingElse) {
  Create(kA);
  Create(kB);
  Write(kA, 0, "kept");
  Write(kA, 4096, "its data is torn");
  core = 1;
  Write(kA, 8192, "chained to it");
  core = 0;
  Write(kB, 0, "later in the same journal");
  Corrupt("its data is torn");
  Reopen();
  EXPECT_EQ(ReadAll(kA), "kept");
  EXPECT_EQ(ReadAll(kB), "later in the same journal");
  EXPECT_EQ(counters.torn_records, 1);
  EXPECT_EQ(counters.orphaned_records, 1);
}

TEST_F(Recovery, NeverRevivesARecordThatItDropped) {
  Create(kA);
  Reopen();
  Must(store->Relabel(kA, Held("torn")));
  Must(store->Relabel(kA, Held("dropped")));
  Corrupt("torn");
  Reopen();
  Must(store->Relabel(kA, Held("anew")));  // Ends just where the dropped record begins.
  Reopen();
  EXPECT_EQ(Must(store->Describe(kA)).value().label.bytes, "anew");
}

TEST_F(Recovery, KeepsOrDropsARecordOnSeveralFilesAsAWhole) {
  for (const bool chain_breaks : {false, true}) {
    Create(kA);
    Create(kB);
    Reopen();
    store.reset();
    {
      const Folder folder = Must(Folder::Open(disk, options.path, 0));
      Health health;
      Journals journals(*folder.volume, folder.checkpoint, health, counters);
      const Stamp first = Next(FirstStampOf(folder.checkpoint.generation));
      const std::string name = chain_breaks ? "to be torn" : "to be kept";
      const Link on_b = Must(journals.Append(
          1, Encode(Record{.stamp = first, .changes = {{.file = kB, .label = Held(name)}}})));
      const Record both{.stamp = Next(first),
                        .changes = {{.file = kA, .label = Held("both")},
                                    {.file = kB, .previous = on_b, .label = Held("both")}}};
      Must(journals.Append(0, Encode(both)));
      if (chain_breaks) Corrupt(name);
    }
    Reopen();
    for (const FileId file : {kA, kB}) {
      EXPECT_EQ(Must(store->Describe(file)).value().label.bytes, chain_breaks ? "label" : "both");
    }
  }
}

TEST_F(Recovery, ReadsTheJournalsAndNotCommittedData) {
  Create(kA);
  Write(kA, 0, dice.Bytes(10 * kMiB));
  Must(store->CommitAll());
  Write(kA, 0, "uncommitted");
  const uint64_t before = disk.stats().bytes_read;
  Reopen();
  EXPECT_EQ(counters.verified_bytes, 11);
  EXPECT_LT(disk.stats().bytes_read - before, 3 * kMiB);
}

TEST_F(Recovery, IsNotMisledByABlockReusedAfterWriteBack) {
  Create(kA);
  Write(kA, 0, dice.Bytes(4 * kMiB));
  Must(store->Commit(kA));
  WriteBack(kA);
  core = 1;
  Cache(kB, dice.Bytes(30 * kMiB));
  EXPECT_FALSE(Read(kA, 0, 1));
  CutPowerAndReopen();
  EXPECT_FALSE(BacklogOf(kA).dirty);
  EXPECT_TRUE(CheckClosed(false).sound());
}

TEST_F(Damage, ToCleanDataMakesItMissing) {
  const std::string data = dice.Bytes(12'288);
  Cache(kA, data);
  Corrupt(data.substr(5000, 16));
  EXPECT_FALSE(ReadAll(kA));
  EXPECT_TRUE(Must(store->Missing(kA, Range::At(0, kMiB))) == std::vector{Range::At(4096, 4096)});
  Must(store->Fill(kA, 0, data));
  EXPECT_TRUE(ReadAll(kA) == data);
}

TEST_F(Damage, ToDirtyDataGivesEioUntilItIsOverwritten) {
  const std::string data = dice.Bytes(12'288);
  Create(kA);
  Write(kA, 0, data);
  Must(store->CommitAll());
  Corrupt(data.substr(5000, 16));
  Reopen();
  std::string out(data.size(), '\0');
  EXPECT_EQ(CodeOf(store->Read(kA, 0, out)), EIO);
  EXPECT_TRUE(BacklogOf(kA).damaged);
  EXPECT_TRUE(Read(kA, 0, 4096) == data.substr(0, 4096));
  Write(kA, 4096, data.substr(4096, 4096));
  EXPECT_FALSE(BacklogOf(kA).damaged);
  EXPECT_TRUE(ReadAll(kA) == data);
}

TEST_F(Damage, NeverReachesTheOrigin) {
  const std::string data = dice.Bytes(12'288);
  Create(kA);
  Write(kA, 0, data);
  disk.MakeUnreadable(kVolume, disk.Find(kVolume, data.substr(5000, 16)).value());
  const Shipment shipment = Must(store->TakeUnsent(kA, kMiB));
  ASSERT_EQ(shipment.pieces.size(), 2);
  EXPECT_TRUE(shipment.pieces[0].data == data.substr(0, 4096));
  EXPECT_TRUE(shipment.pieces[1].data == data.substr(8192));
  Must(store->MarkClean(kA, shipment.receipt));
  const Backlog backlog = BacklogOf(kA);
  EXPECT_TRUE(backlog.dirty && backlog.damaged && !backlog.unsent);
  EXPECT_EQ(backlog.dirty_bytes, 4096);
  EXPECT_LT(backlog.clean_through, backlog.newest);
}

TEST_F(Damage, IsNotBlessedByAnAppendToItsBlock) {
  Create(kA, 5000);
  Write(kA, 5000, "will rot");
  Corrupt("will rot");
  Write(kA, 5008, "appended");
  std::string out(8, '\0');
  EXPECT_EQ(CodeOf(store->Read(kA, 5000, out)), EIO);
  EXPECT_EQ(Read(kA, 5008, 8), "appended");
}

TEST_F(Damage, IsNotBlessedByAMove) {
  const std::string data = dice.Bytes(8192);
  Create(kA);
  Write(kA, 0, data);
  Must(store->CommitAll());
  Corrupt(data.substr(0, 16));
  options.size_bytes = kGiB;
  Reopen();
  EXPECT_EQ(counters.moved_extents, 1);
  std::string out(1, '\0');
  EXPECT_EQ(CodeOf(store->Read(kA, 0, out)), EIO);
  EXPECT_TRUE(Read(kA, 4096, 4096) == data.substr(4096));
  EXPECT_EQ(Must(store->TakeUnsent(kA, kMiB)).pieces.size(), 1);
}

TEST_F(Damage, IsReportedByCheckAndRepairedWhereClean) {
  Cache(kA, "clean bytes");
  Create(kB);
  Write(kB, 0, "dirty bytes!");
  Must(store->CommitAll());
  CheckReport report = CheckClosed(false);
  EXPECT_TRUE(report.sound());
  EXPECT_EQ(std::tuple(report.files, report.clean_bytes, report.dirty_bytes),
            std::tuple(2, 11, 12));

  Corrupt("clean bytes");
  Corrupt("dirty bytes");
  for (const bool repair : {false, true}) {
    report = CheckClosed(repair);
    ASSERT_EQ(report.damage.size(), 2);
    EXPECT_TRUE(report.damage[0].file == kA && !report.damage[0].dirty);
    EXPECT_EQ(report.repaired, repair);
  }
  report = CheckClosed(true);
  ASSERT_EQ(report.damage.size(), 1);
  EXPECT_TRUE(report.damage[0].file == kB && report.damage[0].dirty && !report.repaired);
}

TEST_F(Damage, InTheMiddleOfAJournalNeedsARepair) {
  Create(kA);
  Create(kB);
  Write(kA, 0, "before");
  Must(store->Relabel(kA, Held("will rot")));
  Write(kA, 6, " and after");
  Must(store->Commit(kA));
  Write(kB, 0, "its frame vouches for the commit");
  Corrupt("will rot");
  EXPECT_EQ(CodeOf(TryReopen()), EUCLEAN);
  EXPECT_TRUE(CheckClosed(false).journal_damaged);
  EXPECT_EQ(CodeOf(TryReopen()), EUCLEAN);
  EXPECT_TRUE(CheckClosed(true).repaired);
  Reopen();
  EXPECT_EQ(ReadAll(kA), "before");
  EXPECT_EQ(ReadAll(kB), "its frame vouches for the commit");
}

TEST_F(Damage, ToTheLastCommittedRecordIsNoTornTail) {
  Must(store->Reset(kA, {.label = Held("will rot")}));
  Must(store->CommitAll());
  Corrupt("will rot");
  EXPECT_EQ(CodeOf(TryReopen()), EUCLEAN);
}

TEST_F(Damage, ThatHidesTheReuseOfABlockLeavesItWithOneOwner) {
  const std::string data = dice.Bytes(4096);
  Create(kA);
  Write(kA, 0, dice.Bytes(4096));
  Must(store->Resize(kA, 0, Held("will rot")));
  Create(kB);
  Must(store->CommitAll());
  Must(store->Relabel(kB, Held("makes the seal durable")));
  Must(store->CommitAll());
  Write(kB, 0, data);
  Corrupt("will rot");
  EXPECT_EQ(CheckClosed(true).damage.size(), 1);
  Reopen();
  EXPECT_TRUE(BacklogOf(kA).damaged);
  Must(store->Erase(kA));
  Cache(kA, dice.Bytes(30 * kMiB));
  EXPECT_TRUE(ReadAll(kB) == data);
}

TEST_F(Damage, SuchAsALostVolumeOrIndexIsNeverTakenForAnEmptyCache) {
  store.reset();
  Must(Must(disk.OpenVolume(kVolume))->Resize(0));
  EXPECT_EQ(CodeOf(TryReopen()), EUCLEAN);
  EXPECT_TRUE(CheckClosed(true).repaired);
  Reopen();

  options.path = "/no-index";
  Must(Must(disk.OpenVolume("/no-index/volume"))->Resize(kMiB));
  EXPECT_EQ(CodeOf(TryReopen()), EUCLEAN);
}

TEST_F(FailingDisk, WhenFullRefusesTheWriteAndGoesOn) {
  Create(kA);
  Write(kA, 0, "acknowledged");
  const uint64_t used = store->GetUsage().used_bytes;
  disk.SetFreeBytes(0);
  EXPECT_EQ(CodeOf(store->Write(kA, 0, dice.Bytes(kMiB), Held("new"), false)), ENOSPC);
  EXPECT_FALSE(store->GetUsage().failure);
  EXPECT_EQ(store->GetUsage().used_bytes, used);
  EXPECT_EQ(ReadAll(kA), "acknowledged");
  disk.SetFreeBytes(kGiB);
  EXPECT_TRUE(store->Write(kA, 0, dice.Bytes(kMiB), Held("new"), false));
}

TEST_F(FailingDisk, WhenFullPutsCheckpointsOff) {
  Create(kA);
  Write(kA, 0, "acknowledged");
  Status resized;
  uint64_t size = 100;
  while (counters.inline_checkpoints == 0) Must(store->Resize(kA, ++size, Held()));
  disk.SetFreeBytes(64 * kKiB);
  while ((resized = store->Resize(kA, size + 1, Held()))) ++size;
  EXPECT_EQ(CodeOf(resized), ENOSPC);
  EXPECT_FALSE(store->GetUsage().failure);
  EXPECT_TRUE(store->CommitAll());
  EXPECT_EQ(Must(store->Describe(kA)).value().size, size);
  disk.SetFreeBytes(kGiB);
  EXPECT_TRUE(store->Resize(kA, 12, Held()));
  Reopen();
  EXPECT_EQ(ReadAll(kA), "acknowledged");
}

TEST_F(FailingDisk, StopsAllWritesAfterAFailedFlush) {
  Create(kA);
  Write(kA, 0, "acknowledged");
  disk.FailNextFlush();
  EXPECT_EQ(CodeOf(store->Commit(kA)), EIO);
  const uint64_t operations = disk.stats().operations;
  EXPECT_EQ(CodeOf(store->Commit(kA)), EIO);
  EXPECT_EQ(CodeOf(store->Write(kA, 0, "more", Held(), true)), EIO);
  EXPECT_EQ(CodeOf(store->SetLastBatch(1)), EIO);
  EXPECT_EQ(disk.stats().operations, operations);
  EXPECT_TRUE(store->GetUsage().failure);
  EXPECT_EQ(ReadAll(kA), "acknowledged");

  Reopen();
  CutPowerAndReopen();
  EXPECT_EQ(ReadAll(kA), "acknowledged");
}

TEST_F(FailingDisk, LosesNothingWhenAJournalCannotBeWritten) {
  Create(kA);
  Write(kA, 0, "acknowledged");
  disk.FailVolumeWrites(true);
  EXPECT_EQ(CodeOf(store->Resize(kA, 0, Held())), EIO);
  EXPECT_TRUE(store->GetUsage().failure);
  EXPECT_EQ(ReadAll(kA), "acknowledged");
  disk.FailVolumeWrites(false);
  Reopen();
  EXPECT_EQ(ReadAll(kA), "acknowledged");
}

TEST_F(FailingDisk, LosesNothingWhenACheckpointFails) {
  options.working_set_bytes = 0;
  Reopen();
  Create(kA);
  Write(kA, 0, "acknowledged");
  disk.FailDatabaseWrites(true);
  background.RunAll();
  EXPECT_TRUE(store->GetUsage().failure);
  for (uint64_t id = 100; id < 200; ++id) Must(store->Describe(FileId{id}));
  EXPECT_EQ(ReadAll(kA), "acknowledged");
  store.reset();
  disk.FailDatabaseWrites(false);
  Reopen();
  EXPECT_EQ(ReadAll(kA), "acknowledged");
}

}  // namespace
}  // namespace nearfs::store

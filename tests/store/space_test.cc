// The bounds on space: dirty limits, eviction, packing, and changing the size.

#include <unistd.h>

#include <filesystem>

#include "store/store_fixture.h"

namespace nearfs::store {
namespace {

class Space : public StoreFixture {
 public:
  // Returns the file's size.
  uint64_t WriteUntilRefused(FileId file, bool urgent) {
    const std::string data(64 * kKiB, 'd');
    uint64_t size = Must(store->Describe(file)).value().size;
    Status written;
    while ((written = store->Write(file, size, data, Held(), urgent))) size += data.size();
    EXPECT_EQ(CodeOf(written), EAGAIN);
    return size;
  }

  // Reads a file through the cache once, from start to end.
  void Scan(FileId file, uint64_t size) {
    Create(file, size);
    const std::string data(kMiB, 's');
    for (uint64_t at = 0; at < size; at += kMiB) {
      Must(store->Fill(file, at, data));
      background.RunAll();
      for (uint64_t part = 0; part < kMiB; part += 128 * kKiB) {
        ASSERT_TRUE(Read(file, at + part, 128 * kKiB));
      }
    }
  }
};

TEST_F(Space, WritersWaitForWriteBackWhileReadsGoOn) {
  Create(kA);
  EXPECT_FALSE(store->GetUsage().wants_write_back);
  const uint64_t ordinary = WriteUntilRefused(kA, false);
  EXPECT_GT(ordinary, store->GetUsage().capacity_bytes / 2);
  EXPECT_TRUE(store->GetUsage().wants_write_back);
  const uint64_t size = WriteUntilRefused(kA, true);
  EXPECT_GT(size, ordinary + kMiB);

  Scan(kB, 64 * kMiB);
  EXPECT_TRUE(ReadAll(kA) == std::string(size, 'd'));
  WriteBack(kA);
  EXPECT_FALSE(store->GetUsage().wants_write_back);
  EXPECT_TRUE(store->Write(kA, size, std::string(kMaxWriteBytes, 'e'), Held(), false));
}

TEST_F(Space, RewritingDirtyDataNeedsNoWriteBack) {
  Create(kA);
  WriteUntilRefused(kA, false);
  const std::string data = dice.Bytes(kMiB);
  for (int i = 0; i < 40; ++i) Write(kA, 0, data);
  EXPECT_GT(counters.inline_reclaims, 0);
  EXPECT_TRUE(Read(kA, 0, kMiB) == data);
}

TEST_F(Space, TinyDirtyFilesAreRefusedBeforeTheIndexOverflows) {
  uint64_t id = 100;
  for (Status written; written; ++id) {
    Create(FileId{id});
    written = store->Write(FileId{id}, 0, "x", Held(std::string(500, 'l')), false);
    ASSERT_TRUE(written || CodeOf(written) == EAGAIN);
  }
  EXPECT_GT(id, 1000);
  EXPECT_LT(id, 2000);
  EXPECT_TRUE(store->GetUsage().wants_write_back);
}

TEST_F(Space, EvictionStartsAtNinetyPercentWithTheLeastRecentlyUsed) {
  const uint64_t capacity = store->GetUsage().capacity_bytes;
  const std::string data(256 * kKiB, 'c');
  uint64_t id = 100;
  for (; store->GetUsage().used_bytes <= capacity * 9 / 10; ++id) {
    background.RunAll();
    Cache(FileId{id}, data);
  }
  EXPECT_EQ(counters.evicted_chunks, 0);
  EXPECT_TRUE(ReadAll(FileId{100}));
  background.RunAll();
  EXPECT_LE(store->GetUsage().used_bytes, capacity * 86 / 100);
  EXPECT_TRUE(ReadAll(FileId{100}));
  EXPECT_FALSE(ReadAll(FileId{101}));
  EXPECT_TRUE(ReadAll(FileId{id - 1}));
}

TEST_F(Space, AScanLeavesWhatIsReadRepeatedly) {
  const std::string hot = dice.Bytes(6 * kMiB);
  Cache(kA, hot);
  EXPECT_TRUE(ReadAll(kA) && ReadAll(kA));
  Scan(kB, 100 * kMiB);
  EXPECT_TRUE(ReadAll(kA) == hot);
  EXPECT_EQ(counters.inline_reclaims, 0);
}

TEST_F(Space, WhatWasOnceHotMakesWayInTheEnd) {
  const std::string data(kMiB, 'h');
  for (uint64_t id = 100; id < 160; ++id) {
    Cache(FileId{id}, data);
    background.RunAll();
    ASSERT_TRUE(ReadAll(FileId{id}) && ReadAll(FileId{id}));
  }
  EXPECT_FALSE(ReadAll(FileId{100}));
  EXPECT_TRUE(ReadAll(FileId{155}));
}

TEST_F(Space, SmallFilesShareBlocks) {
  for (uint64_t id = 100; id < 900; ++id) Cache(FileId{id}, dice.Bytes(300));
  EXPECT_EQ(store->GetUsage().used_bytes, 800 * 512);
  Reopen();
  for (uint64_t id = 100; id < 900; ++id) Must(store->Erase(FileId{id}));
  EXPECT_EQ(store->GetUsage().used_bytes, 0);
}

TEST_F(Space, SmallAppendsFillTheirBlocks) {
  Create(kA);
  const std::string data = dice.Bytes(100'000);
  for (uint64_t at = 0; at < data.size(); at += 100) {
    Write(kA, at, data.substr(at, 100));
    Must(store->Commit(kA));
  }
  EXPECT_LE(store->GetUsage().used_bytes, data.size() + 8192);
  CutPowerAndReopen();
  EXPECT_TRUE(ReadAll(kA) == data);
}

TEST_F(Space, IdleFilesAreForgottenButHeldOnesNever) {
  Create(kA);
  for (uint64_t id = 100; id < 12'000; ++id) Cache(FileId{id}, "tiny");
  EXPECT_FALSE(Must(store->Describe(FileId{100})));
  EXPECT_EQ(ReadAll(FileId{11'999}), "tiny");
  EXPECT_TRUE(Must(store->Describe(kA)));
}

TEST_F(Space, DirtyDataSurvivesGrowingAndShrinking) {
  const std::string data = dice.Bytes(3 * kMiB);
  Create(kA);
  Write(kA, 0, data);
  options.size_bytes = kGiB;  // The journals grow over the start of the pool.
  Reopen();
  EXPECT_GT(counters.moved_extents.exchange(0), 0);
  Cache(kB, dice.Bytes(20 * kMiB));
  core = 1;  // Its region lies far beyond the smaller size.
  Write(kA, data.size(), data);

  options.size_bytes = kMinSizeBytes;
  options.journals = 5;
  Reopen();
  EXPECT_GT(counters.moved_extents, 0);
  EXPECT_TRUE(ReadAll(kA) == data + data);
  EXPECT_EQ(BacklogOf(kA).dirty_bytes, 2 * data.size());
  EXPECT_LT(Must(Must(disk.OpenVolume(kVolume))->Size()), kMinSizeBytes);
}

TEST_F(Space, ShrinkingBelowTheDirtyDataIsRefused) {
  options.size_bytes = 64 * kMiB;
  Reopen();
  const uint64_t capacity = store->GetUsage().capacity_bytes;
  Create(kA);
  const uint64_t size = WriteUntilRefused(kA, false);
  options.size_bytes = kMinSizeBytes;
  const Status shrunk = TryReopen();
  ASSERT_EQ(CodeOf(shrunk), ENOSPC);
  EXPECT_TRUE(shrunk.error().Message().contains("at its present 64 MiB"));

  options.size_bytes = 0;
  Reopen();
  EXPECT_EQ(store->GetUsage().capacity_bytes, capacity);
  EXPECT_EQ(BacklogOf(kA).dirty_bytes, size);
}

TEST_F(Space, ANewStoreTakesAQuarterOfTheFreeSpace) {
  disk.SetFreeBytes(8 * kGiB);
  options.path = "/new";
  options.size_bytes = 0;
  Reopen();
  EXPECT_GT(store->GetUsage().capacity_bytes, 2 * kGiB * 9 / 10);
  EXPECT_LT(store->GetUsage().capacity_bytes, 2 * kGiB);
}

// On the real disk, with the store's own threads.
class RealSpace : public StoreFixture {
 public:
  RealSpace() : folder_(testing::TempDir() + "nearfs-store-" + std::to_string(getpid())) {}
  ~RealSpace() override {
    store.reset();
    std::filesystem::remove_all(folder_);
  }

  void OpenWith(uint64_t size_bytes) {
    options = {.path = folder_, .size_bytes = size_bytes, .counters = &counters};
    Reopen();
  }

  // Counts the holes in the volume too.
  uint64_t FolderBytes() const {
    uint64_t bytes = 0;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(folder_)) {
      std::error_code gone;
      const uint64_t size = entry.file_size(gone);
      if (!gone) bytes += RoundUp(size, 4096);
    }
    return bytes;
  }

 private:
  const std::string folder_;
};

TEST_F(RealSpace, AGibibytePassesThroughASmallCache) {
  OpenWith(64 * kMiB);
  Create(kA);
  const std::string data = dice.Bytes(kMiB);
  for (uint64_t at = 0; at < kGiB; at += kMiB) {
    if (store->GetUsage().wants_write_back) {
      WriteBack(kA);
      ASSERT_LE(FolderBytes(), 64 * kMiB);
    }
    Write(kA, at, data);
  }
  Reopen();
  EXPECT_TRUE(Read(kA, kGiB - kMiB, kMiB) == data);
  store.reset();
  EXPECT_TRUE(Must(Check(options.path, false)).sound());
}

TEST_F(RealSpace, ManyTinyFilesPassThroughTheSmallestCache) {
  OpenWith(kMinSizeBytes);
  uint64_t most = 0;
  for (uint64_t id = 100; id < 100'000; ++id) {
    const FileId file{id};
    Create(file);
    Must(store->Write(file, 0, "tiny", Held(dice.Bytes(100)), false));
    WriteBack(file);
    Must(store->Relabel(file, {.bytes = dice.Bytes(100)}));
    if (id % 200 == 0) most = std::max(most, FolderBytes());
  }
  RecordProperty("most_bytes", std::to_string(most));
  EXPECT_LE(most, kMinSizeBytes - (256 * kKiB));
}

}  // namespace
}  // namespace nearfs::store

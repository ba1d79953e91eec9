#include <atomic>
#include <filesystem>
#include <fstream>
#include <sstream>

#include <gmock/gmock.h>

#include "nearfs/ssd/replay.h"
#include "nearfs/store/observed_disk.h"
#include "nearfs/store/open.h"
#include "ssd/support.h"
#include "store/sim_disk.h"

namespace nearfs::ssd {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

std::string ContentsOf(const TextFile& file) {
  return (std::ostringstream() << std::ifstream(file.path()).rdbuf()).str();
}

TEST(DiskTrace, HasAllThatAStoreWritesAndNoneOfItsData) {
  const TextFile trace("nearfs trace 1\n0 earlier sync\n");
  store::SimDisk contents(1);
  {
    const auto disk = store::Observe(contents, store::TraceTo(trace.path()).value());
    const auto store =
        store::Open({.path = "/store", .size_bytes = 64 * kMiB, .disk = disk.get()}).value();
    ASSERT_TRUE(store->Reset(kRootId, {}));
    ASSERT_TRUE(store->Write(kRootId, 0, "secret" + std::string(kMiB - 6, '.'), {}, false));
    ASSERT_TRUE(store->Commit(kRootId));
    EXPECT_THAT(ContentsOf(trace), ContainsRegex(" volume write [0-9]+ 1048576\n"));
  }
  const std::string text = ContentsOf(trace);
  EXPECT_THAT(text, ContainsRegex("\\.log create\n.*\\.log write 0 .*\\.log sync\n"));
  EXPECT_THAT(text, testing::Not(ContainsRegex("secret|earlier")));

  uint64_t written = 0;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    if (line.contains(" volume write ")) written += std::stoull(line.substr(line.rfind(' ')));
  }
  EXPECT_EQ(written, contents.stats().bytes_written);

  const Result<Report> report = Replay(trace.path(), *Preset("small"), {});
  ASSERT_TRUE(report) << Complaint(report);
  EXPECT_GT(report->writes.bytes, written);
  EXPECT_LT(report->writes.bytes, written + (128 * kKiB));
  EXPECT_GT(report->flushes.requests, contents.stats().flushes);
}

// On the real disk, since only that zeroes a whole runway.
TEST(DiskTrace, ShowsThatSmallWritesAmongLargeOnesZeroLittle) {
  const TextFile unique("");
  const std::string folder = unique.path() + ".store";
  std::atomic<uint64_t> written = 0;
  const auto disk = store::Observe(store::SystemDisk(), [&](const store::DiskEvent& event) {
    if (event.action == store::DiskEvent::Action::kWrite) written += event.range.size();
  });
  {
    const auto store =
        store::Open({.path = folder, .size_bytes = 128 * kMiB, .journals = 1, .disk = disk.get()})
            .value();
    EXPECT_TRUE(store->Reset(kRootId, {}));
    written = 0;
    for (uint64_t at = 0; at < 32 * kMiB; at += 2 * kMiB) {
      EXPECT_TRUE(store->Write(kRootId, at, std::string(4 * kKiB, 's'), {}, false));
      EXPECT_TRUE(store->Write(kRootId, at + kMiB, std::string(kMiB, 'l'), {}, false));
    }
  }
  std::filesystem::remove_all(folder);
  EXPECT_THAT(written.load(), testing::AllOf(testing::Gt(16 * kMiB), testing::Lt(18 * kMiB)));
}

TEST(DiskTrace, ReplacesNothingThatIsOfUse) {
  const TextFile thesis("Chapter 1");
  EXPECT_THAT(Complaint(store::TraceTo(thesis.path())), HasSubstr("something other than a trace"));
  EXPECT_EQ(ContentsOf(thesis), "Chapter 1");
  EXPECT_THAT(Complaint(store::TraceTo("/dev/null")), HasSubstr("not a regular file"));

  const TextFile trace("");
  const auto running = store::TraceTo(trace.path());
  ASSERT_TRUE(running);
  EXPECT_THAT(Complaint(store::TraceTo(trace.path())), HasSubstr("another mount"));
}

}  // namespace
}  // namespace nearfs::ssd

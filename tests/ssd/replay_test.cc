#include "nearfs/ssd/replay.h"

#include <random>

#include <fmt/format.h>
#include <gmock/gmock.h>

#include "nearfs/base/ids.h"
#include "ssd/host.h"
#include "ssd/support.h"

namespace nearfs::ssd {
namespace {

using testing::ElementsAre;

// Each as "TIME_US KIND OFFSET_KIB LENGTH_KIB".
std::vector<std::string> Requests(std::string_view text, uint64_t page_cache_bytes = kGiB) {
  const Result<Trace> trace = ReadTrace(TextFile(text).path());
  if (!trace) return {trace.error().Message()};
  std::vector<std::string> lines;
  for (const Request& request : RequestsOf(*trace, LayOut(*trace), page_cache_bytes)) {
    constexpr std::array kKinds = {"read", "write", "trim", "flush"};
    lines.push_back(fmt::format("{} {} {} {}", Microseconds(request.arrival - Instant()),
                                kKinds[Raw(request.kind)], request.bytes.begin / kKiB,
                                request.bytes.size() / kKiB));
  }
  return lines;
}

// One die of SLC, which takes 260 us for a write. It holds 13 MiB.
Result<Report> ReplayText(std::string_view text, const ReplayOptions& options = {}) {
  const Drive drive{.geometry = {.blocks = 64, .pages = 64},
                    .chip = Chip::Of(Cell::kSlc),
                    .channel_mb_per_s = 409.6,
                    .link_mb_per_s = 1e6};
  return Replay(TextFile(text).path(), drive, options);
}

TEST(Host, WritesGatherInPagesUntilTheirFileIsSynced) {
  EXPECT_THAT(Requests("nearfs trace 1\n"
                       "0 a write 100 50\n"
                       "1 a write 150 4000\n"
                       "2 b write 0 1\n"
                       "3 a write 16384 4096\n"
                       "4 a sync\n"
                       "5 a sync\n"
                       "6 a write 0 1\n"
                       "7 a writeout\n"),
              ElementsAre("4 write 0 8", "4 write 16 4", "4 flush 0 0", "5 flush 0 0",
                          "7 write 0 4", "7 write 64 4"));
}

TEST(Host, DirtyPagesExpire) {
  EXPECT_THAT(Requests("nearfs trace 1\n0 a write 0 1\n99000000 a write 0 1\n"),
              ElementsAre("30000000 write 0 4", "99000000 write 0 4"));
}

TEST(Host, OnlyWhatIsNotCachedIsRead) {
  constexpr std::string_view kTrace =
      "nearfs trace 1\n0 a write 4096 4096\n1 a read 0 12288\n2 a read 1048576 8192\n3 a read 0 "
      "1\n";
  EXPECT_THAT(Requests(kTrace),
              ElementsAre("1 read 0 4", "1 read 8 4", "2 read 1024 8", "3 write 4 4"));
  EXPECT_THAT(Requests(kTrace, 8 * kKiB), testing::Contains("3 read 0 4"));
}

TEST(Host, ARemovedFileIsTrimmedAndItsSpaceUsedAgain) {
  EXPECT_THAT(Requests("nearfs trace 1\n"
                       "0 volume size 0 131072\n"
                       "1 a create\n1 a write 0 1\n2 a remove\n"
                       "3 b create\n3 b write 0 1\n4 b sync\n"),
              ElementsAre("1 trim 128 64", "3 write 128 4", "3 flush 0 0"));
}

TEST(Trace, FioLogsAreDirectAndMayHoldSeveralRuns) {
  EXPECT_THAT(Requests("fio version 3 iolog\n"
                       "5 /a b add\n6 /a b open\n"
                       "10 /a b write 1024 2048\n11 /a b datasync 1024 0\n12 /a b trim 0 4096\n"
                       "20 /a b close\n"
                       "fio version 3 iolog\n"
                       "1 /c read 0 1024\n"),
              ElementsAre("0 write 1 2", "1 flush 0 0", "2 trim 0 4", "11 read 64 1"));
  EXPECT_THAT(Requests("fio version 2 iolog\nfio add\nfio read 0 1024\nfio wait 500 0\nfio sync\n"),
              ElementsAre("0 read 0 1", "500 flush 0 0"));
}

TEST(Trace, IsReadAsEditorsSaveIt) {
  const std::string plain = "nearfs trace 1\n0 a read 0 1\n";
  std::string little = "\xff\xfe";
  std::string big = "\xfe\xff";
  for (const char character : plain) {
    little += {character, '\0'};
    big += {'\0', character};
  }
  for (const std::string& text : std::vector<std::string>{
           plain, little, big, "\xef\xbb\xbfnearfs trace 1\r\n0 a read 0 1\r\n",
           "nearfs trace 1\r0 a read 0 1",
           "# Monday\n\n nearfs  trace 1 \n\t0\ta  read 0 1 \n\n"}) {
    EXPECT_THAT(Requests(text), ElementsAre("0 read 0 4"));
  }
}

TEST(Trace, WhatIsMalformedIsNamedByLine) {
  const std::pair<std::string, const char*> cases[] = {
      {"", "has no requests"},
      {"nearfs trace 1\n", "has no requests"},
      {"nearfs trace 2\n", "line 1: 'nearfs trace 2' is not 'nearfs trace 1'"},
      {"\x1b[2J", "line 1: '\\x1b[2J' is not"},
      {std::string(9000, 'x'), "line 1: longer than 8192 bytes"},
      {"nearfs trace 1\r\n\r\n1 a wirte 0 1\r\n", "line 3: expected TIME FILE ACTION"},
      {"nearfs trace 1\n1 a write 0\n", "line 2: expected"},
      {"nearfs trace 1\n1 write 0 1\n", "line 2: expected"},
      {"nearfs trace 1\n1 a write\n", "line 2: 'write' needs an offset and a length"},
      {"nearfs trace 1\n1 a create 0 1\n", "line 2: 'create' takes no offset"},
      {"nearfs trace 1\n1 a write -1 1\n", "line 2: the offset '-1' is not"},
      {"nearfs trace 1\n1 a write 0 4k\n", "line 2: the length '4k' is not"},
      {"nearfs trace 1\n1 a write 18446744073709551615 2\n", "line 2: the offset"},
      {"nearfs trace 1\n1 a read 0 4294967297\n", "line 2: the length"},
      {"nearfs trace 1\n1.5 a sync\n", "line 2: the time in microseconds '1.5'"},
      {"nearfs trace 1\n2 a sync\n1 a sync\n", "line 3: the time goes backwards"},
      {"nearfs trace 1\nfio version 2 iolog\n", "line 2: a trace of another format"},
      {"fio version 3 iolog\n1 a wait 5 0\n", "line 2: only version 2"},
      {"nearfs trace 1\n1 a write 1073741824 1\n", "take 1.00 GiB, but the drive holds 0.01 GiB"},
  };
  for (const auto& [text, cause] : cases) {
    EXPECT_THAT(Complaint(ReplayText(text)), testing::HasSubstr(cause));
  }
  EXPECT_THAT(Complaint(ReadTrace("/")), testing::HasSubstr("cannot read /: Is a directory"));
}

std::string Burst(int writes) {
  std::string text = "fio version 3 iolog\n";
  for (int i = 0; i < writes; ++i) text += fmt::format("0 a write {} 4096\n", i * 4096);
  return text;
}

TEST(Replay, LatencyIncludesTheWaitInTheQueue) {
  const Report report = ReplayText(Burst(1000)).value();
  EXPECT_EQ(report.writes.requests, 1000);
  EXPECT_NEAR(Microseconds(report.writes.mean), 500.5 * 260, 1);
  EXPECT_NEAR(Microseconds(report.writes.p50), 500 * 260, 1);
  EXPECT_NEAR(Microseconds(report.writes.p99), 990 * 260, 1);
  EXPECT_NEAR(Microseconds(report.writes.p999), 999 * 260, 1);
  EXPECT_NEAR(report.PerSecond(report.writes.requests), 1e6 / 260, 1);
  EXPECT_NEAR(Microseconds(ReplayText(Burst(1000), {.queue_depth = 2})->writes.p99), 520, 1);
}

TEST(Replay, LifeIsEnduranceAtTheTracesPace) {
  const Report report =
      ReplayText("nearfs trace 1\n0 a write 0 4096\n0 a sync\n1000000 - end\n").value();
  EXPECT_EQ(report.write_amplification(), 1.0);
  EXPECT_EQ(report.endurance_bytes(), 16.0 * kMiB * 100'000);
  EXPECT_NEAR(report.life_years().value(), 4096 * 100'000 / (86'400 * 365.25), 1e-6);
}

TEST(Replay, ReadsFindTheirDataAndWearNothing) {
  const Report report = ReplayText("nearfs trace 1\n0 a read 0 4096\n", {.steady = true}).value();
  EXPECT_NEAR(Microseconds(report.reads.most), 35, 0.1);
  EXPECT_EQ(report.write_amplification(), std::nullopt);
  EXPECT_EQ(report.life_years(), std::nullopt);
}

TEST(Replay, ATraceThatDoesNotTurnItsFilesOverIsShort) {
  EXPECT_TRUE(ReplayText("fio version 2 iolog\na write 65536 65536\n")->short_trace);
  EXPECT_FALSE(ReplayText("fio version 2 iolog\na write 0 131072\n")->short_trace);
}

TEST(Replay, AWornAndFullDriveAmplifiesMore) {
  std::string text = "fio version 2 iolog\n";
  std::mt19937_64 random(1);
  for (int i = 0; i < 5000; ++i) text += fmt::format("a write {} 4096\n", random() % 2048 * 4096);
  const double fresh = ReplayText(text)->write_amplification().value();
  const double worn = ReplayText(text, {.steady = true})->write_amplification().value();
  const double full =
      ReplayText(text, {.steady = true, .other_bytes = 5 * kMiB})->write_amplification().value();
  EXPECT_LT(fresh, worn);
  EXPECT_LT(1.5 * worn, full);
}

}  // namespace
}  // namespace nearfs::ssd

#include <gmock/gmock.h>

#include "cli/backlog.h"
#include "cli/output.h"
#include "cli/units.h"

namespace nearfs::cli {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

TEST(UnitsTest, Sizes) {
  EXPECT_EQ(ParseSize("4096").value(), 4096U);
  EXPECT_EQ(ParseSize("10G").value(), uint64_t{10} << 30);
  EXPECT_EQ(ParseSize("1.5mib").value(), 3U << 19);
  EXPECT_EQ(ParseSize("500MB").value(), 500'000'000U);
  for (const char* bad : {"", "G", "-1G", "1X", "1 G", "1e3", "nan", "infG", "9999999T"}) {
    EXPECT_FALSE(ParseSize(bad)) << bad;
  }
  EXPECT_EQ(FormatSize(0), "0 B");
  EXPECT_EQ(FormatSize(1024), "1 KiB");
  EXPECT_EQ(FormatSize(3U << 19), "1.5 MiB");
}

TEST(UnitsTest, Rates) {
  EXPECT_EQ(ParseRate("10M").value(), 10U << 20);
  EXPECT_EQ(ParseRate("10MB/s").value(), 10'000'000U);
  EXPECT_EQ(ParseRate("100Mbit/s").value(), 12'500'000U);
  for (const char* bad : {"", "/s", "10Mb", "10Mbps", "10M/m"}) EXPECT_FALSE(ParseRate(bad)) << bad;
}

TEST(UnitsTest, Times) {
  EXPECT_EQ(ParseDuration("250ms").value(), 250ms);
  EXPECT_EQ(ParseDuration("0.1s").value(), 100ms);
  EXPECT_EQ(ParseDuration("2d").value(), 48h);
  for (const char* bad : {"", "30", "-1s", "1w", "1m30s", "999999d"}) {
    EXPECT_FALSE(ParseDuration(bad)) << bad;
  }
  EXPECT_EQ(FormatDuration(0s), "0ms");
  EXPECT_EQ(FormatDuration(90s), "1.5m");
}

TEST(JsonTest, HasEveryFieldWithNumbersAsNumbersAndBytesEscaped) {
  report::CacheStatus status;
  status.set_dirty_bytes(UINT64_MAX);
  status.add_problems()->set_path("caf\xc3\xa9\n\xff");
  const std::string json = ToJson({&status});
  EXPECT_THAT(json, HasSubstr(R"("dirty_bytes": 18446744073709551615)"));
  EXPECT_THAT(json, HasSubstr(R"("connected": false)"));
  EXPECT_THAT(json, HasSubstr(R"("waiters": [])"));
  EXPECT_THAT(json, HasSubstr(R"("path": "café\\x0a\\xff")"));
}

TEST(BacklogTest, SalvageIsNeitherPendingNorAtTheOrigin) {
  report::CacheStatus status;
  status.set_salvaged_files(2);
  status.set_xlds(1);
  EXPECT_FALSE(HasPending(status));
  EXPECT_FALSE(AllAtOrigin(status));
  EXPECT_THAT(DescribeLeftovers(status, "/cache").value(),
              AllOf(HasSubstr("2 files are in salvage"), Not(HasSubstr("all data"))));
  status.set_dirty_files(1);
  EXPECT_THAT(Headline(status), AllOf(HasSubstr("In salvage"), HasSubstr("Not yet")));
}

TEST(BacklogTest, NamesAloneArePendingAndTheirDeliveryIsProgress) {
  report::CacheStatus status;
  status.set_connected(true);
  status.set_pending_names(2);
  EXPECT_FALSE(AllAtOrigin(status));
  EXPECT_THAT(DescribeLeftovers(status, "/cache").value(), HasSubstr("2 changes to names"));
  Instant now;
  Patience patience(now);
  EXPECT_FALSE(patience.HasRunOut(status, now));
  status.set_pending_names(1);
  EXPECT_FALSE(patience.HasRunOut(status, now + Patience::kWithoutProgress));
}

TEST(BacklogTest, TheOriginTellsFilesFromDirectoriesAndKnowsOfSalvage) {
  report::OriginStatus status;
  report::OriginStatus::Peer& peer = *status.add_peers();
  EXPECT_EQ(Headline(status), "All data is at the origin.");
  EXPECT_EQ(DescribeLastBacklog(peer, {}), "unknown");
  peer.set_salvaged_files(1);
  EXPECT_EQ(Headline(status), "Sites have changes to 1 file in salvage.");
  peer.set_xlds(3);
  peer.set_directory_xlds(2);
  EXPECT_THAT(Headline(status), HasSubstr("newer data for 1 file and names in 2 directories;"));
}

TEST(PatienceTest, LastsWhileWriteBackMovesButNotWhileOnlyTheBacklogGrows) {
  Instant now;
  Patience patience(now);
  report::CacheStatus status;
  status.set_connected(true);
  for (int i = 1; i <= 10; ++i) {
    status.set_written_back_bytes(i);
    EXPECT_FALSE(patience.HasRunOut(status, now += Patience::kWithoutProgress));
  }
  status.set_dirty_files(5);
  EXPECT_TRUE(patience.HasRunOut(status, now + Patience::kWithoutProgress));
}

TEST(PatienceTest, OutlastsARedialButNotAnOutage) {
  Instant now;
  Patience patience(now);
  report::CacheStatus up;
  up.set_connected(true);
  EXPECT_FALSE(patience.HasRunOut(up, now += 20s));
  EXPECT_FALSE(patience.HasRunOut({}, now + 1s));
  EXPECT_TRUE(patience.HasRunOut({}, now + Patience::kWhileDisconnected));
}

}  // namespace
}  // namespace nearfs::cli

#include <algorithm>
#include <random>
#include <vector>

#include <gmock/gmock.h>

#include "nearfs/ssd/workload.h"
#include "ssd/channel.h"
#include "ssd/flash.h"
#include "ssd/support.h"

namespace nearfs::ssd {
namespace {

using enum Request::Kind;
using std::chrono::microseconds;

constexpr uint64_t kPage = 4096;

// A page crosses a channel in 10 us and the link in no time to speak of. SLC reads in 25 us and
// programs in 250.
Drive RoundDrive(Geometry geometry) {
  geometry.blocks = 16;
  geometry.pages = 64;
  return {.geometry = geometry,
          .chip = Chip::Of(Cell::kSlc),
          .channel_mb_per_s = 409.6,
          .link_mb_per_s = 1e6};
}

// In whole microseconds.
int64_t Finish(Device& device, Request::Kind kind, Range pages, int64_t at_us = 0) {
  const Instant finish = device.Submit({.kind = kind,
                                        .bytes = {pages.begin * kPage, pages.end * kPage},
                                        .arrival = Instant(microseconds(at_us))});
  return finish.time_since_epoch() / microseconds(1);
}

int64_t TimeToWrite(const Drive& drive, uint64_t pages) {
  Device device(drive);
  return Finish(device, kWrite, {0, pages});
}

TEST(Flash, PagesFollowThePapersRule) {
  const auto bits = [](uint64_t planes, Cell cell) {
    std::string text;
    for (int page = 0; page < 20; ++page) text += std::to_string(BitOfPage(page, planes, cell));
    return text;
  };
  EXPECT_EQ(bits(2, Cell::kTlc), "00000111001122001122");
  EXPECT_EQ(bits(1, Cell::kTlc), "00000111012012012012");
  EXPECT_EQ(bits(2, Cell::kMlc), "00000111001100110011");
  EXPECT_EQ(bits(2, Cell::kSlc), "00000000000000000000");
}

TEST(Flash, TheSlowestTlcPagesTake8TimesAsLongToWriteAnd184PercentToRead) {
  Drive drive = RoundDrive({});
  drive.chip = Chip::Of(Cell::kTlc);
  Device device(drive);
  Instant now;
  for (const auto& [kind, ratio] : {std::pair(kWrite, 8.0), {kRead, 1.84}}) {
    std::vector<double> in_the_die_us;
    for (uint64_t page = 0; page < drive.geometry.pages; ++page) {
      const Instant finish = device.Submit({kind, Range::At(page * kPage, kPage), now});
      in_the_die_us.push_back(Microseconds(finish - std::exchange(now, finish)) - 10);
    }
    EXPECT_NEAR(std::ranges::max(in_the_die_us) / std::ranges::min(in_the_die_us), ratio, 0.005);
  }
}

TEST(Flash, WhatIsSharedIsWaitedFor) {
  EXPECT_EQ(TimeToWrite(RoundDrive({}), 1), 260);
  EXPECT_EQ(TimeToWrite(RoundDrive({}), 2), 520);
  EXPECT_EQ(TimeToWrite(RoundDrive({.channels = 2}), 2), 260);
  EXPECT_EQ(TimeToWrite(RoundDrive({.packages = 2}), 2), 270);
  EXPECT_EQ(TimeToWrite(RoundDrive({.dies = 2}), 2), 270);
  EXPECT_EQ(TimeToWrite(RoundDrive({.planes = 2}), 2), 270);
}

TEST(Flash, PlanesOverlapOnlyOnTheSamePage) {
  const auto second_read = [](Geometry geometry, uint64_t page) {
    Device device(RoundDrive(geometry));
    device.Age({.kind = kWrite, .bytes = Range::At(0, 4 * kPage)});
    EXPECT_EQ(Finish(device, kRead, {0, 1}), 35);
    return Finish(device, kRead, Range::At(page, 1));
  };
  EXPECT_EQ(second_read({.planes = 2}, 1), 45);
  EXPECT_EQ(second_read({.planes = 2}, 3), 70);
  EXPECT_EQ(second_read({.dies = 2}, 3), 45);
}

TEST(Flash, TheStripingOrderDecidesWhatNeighboursShare) {
  Drive drive = RoundDrive({.channels = 4, .dies = 4});
  EXPECT_EQ(TimeToWrite(drive, 4), 260);
  drive.geometry.striping = {Level::kDie, Level::kChannel, Level::kPackage, Level::kPlane};
  EXPECT_EQ(TimeToWrite(drive, 4), 290);
}

TEST(Flash, ABusyDieDoesNotHoldItsChannel) {
  Device device(RoundDrive({.dies = 2}));
  device.Age({.kind = kWrite, .bytes = Range::At(0, 2 * kPage)});
  EXPECT_EQ(Finish(device, kWrite, {2, 3}), 260);
  EXPECT_EQ(Finish(device, kRead, {0, 1}), 295);
  EXPECT_EQ(Finish(device, kRead, {1, 2}), 35);
}

TEST(Channel, GivesTheFirstTurnThatIsFree) {
  std::mt19937_64 random(1);
  constexpr int64_t kTransfer = 5;
  Channel channel{Duration(kTransfer)};
  std::vector<bool> busy(100'000);
  for (int64_t now = 0; now < 50'000; now += static_cast<int64_t>(random() % 14)) {
    const auto ready = static_cast<int64_t>(now + (random() % 300));
    const auto turn = std::search_n(busy.begin() + ready, busy.end(), kTransfer, false);
    std::fill_n(turn, kTransfer, true);
    channel.ForgetBefore(Instant(Duration(now)));
    ASSERT_EQ(channel.Book(Instant(Duration(ready))).time_since_epoch().count(),
              turn - busy.begin() + kTransfer);
  }
}

TEST(Device, APartialWriteFirstReadsThePage) {
  Device device(RoundDrive({}));
  device.Age({.kind = kWrite, .bytes = Range::At(0, kPage)});
  EXPECT_NEAR(Microseconds(device.Submit({kWrite, Range::At(512, 512)}) - Instant()), 295, 0.1);
  EXPECT_EQ(device.writes().host_bytes, kPage + 512);
  EXPECT_EQ(device.writes().flash_bytes, 2 * kPage);
}

TEST(Device, OnlyWholePagesAreTrimmed) {
  Device device(RoundDrive({.channels = 4}));
  device.Age({.kind = kWrite, .bytes = Range::At(0, 3 * kPage)});
  device.Submit({kTrim, {1, (3 * kPage) - 1}});
  EXPECT_EQ(Finish(device, kRead, {0, 1}), 35);
  EXPECT_EQ(Finish(device, kRead, {1, 2}), 0);
  EXPECT_EQ(Finish(device, kRead, {2, 3}), 35);
}

TEST(Device, AFullQueueMakesRequestsWait) {
  Drive drive = RoundDrive({.channels = 4});
  drive.queue_depth = 2;
  Device device(drive);
  EXPECT_EQ(Finish(device, kWrite, {0, 1}), 260);
  EXPECT_EQ(Finish(device, kWrite, {1, 2}), 260);
  EXPECT_EQ(Finish(device, kWrite, {2, 3}), 520);
  EXPECT_EQ(Finish(device, kFlush, {}, 100), 520);
  EXPECT_EQ(Finish(device, kFlush, {}, 600), 600);
}

TEST(Device, AWriteBufferHidesProgrammingUntilItIsFull) {
  Drive drive = RoundDrive({});
  drive.write_buffer_bytes = 2 * kPage;
  Device device(drive);
  EXPECT_EQ(Finish(device, kWrite, {0, 2}), 0);
  EXPECT_EQ(Finish(device, kFlush, {}), 0);
  EXPECT_EQ(Finish(device, kWrite, {2, 3}), 260);
  EXPECT_EQ(device.idle_at().time_since_epoch() / microseconds(1), 780);
}

TEST(Device, AWriteWaitsForTheCollectionThatItCauses) {
  const Drive drive = RoundDrive({});
  Device device(drive);
  device.Age({.kind = kWrite, .bytes = Range::At(0, drive.capacity_bytes())});
  // These take two of the three spare blocks, and leave one valid page in the first block.
  device.Age({.kind = kWrite, .bytes = Range::At(kPage, 63 * kPage)});
  device.Age({.kind = kWrite, .bytes = Range::At(100 * kPage, 65 * kPage)});
  constexpr int kCopyUs = 35 + 260;
  constexpr int kEraseUs = 1750;
  EXPECT_EQ(Finish(device, kWrite, {500, 501}), kCopyUs + kEraseUs + 260);
}

// In MB/s, with one request at a time, for sizes from a page to 16 MiB.
std::vector<double> Bandwidths(const Drive& drive, Pattern pattern) {
  std::vector<double> rates;
  for (uint64_t bytes = kPage; bytes <= 16 * kMiB; bytes *= 4) {
    const Report report = *RunWorkload(drive, {.pattern = pattern,
                                               .request_bytes = bytes,
                                               .queue_depth = 1,
                                               .requests = 32 * kMiB / bytes});
    rates.push_back(report.PerSecond(report.reads.bytes + report.writes.bytes) / 1e6);
  }
  return rates;
}

void ExpectLevelsOffAt(const std::vector<double>& rates, double limit) {
  EXPECT_TRUE(std::ranges::is_sorted(rates, [](double a, double b) { return a < 0.999 * b; }))
      << testing::PrintToString(rates);
  EXPECT_LT(rates.front(), limit / 4);
  for (const double rate : std::span(rates).last(2)) EXPECT_NEAR(rate / limit, 0.98, 0.021);
}

TEST(Device, BandwidthRisesWithSizeToTheLimitOfTheGeometry) {
  Drive drive = RoundDrive({.channels = 4, .dies = 4, .planes = 2});
  ExpectLevelsOffAt(Bandwidths(drive, Pattern::kSequentialRead), 4 * drive.channel_mb_per_s);

  // With quick channels the limit is the planes': a superblock in the time to program and erase it.
  drive.channel_mb_per_s = 1e5;
  drive.chip = Chip::Of(Cell::kTlc);
  double block_us = drive.chip.erase_us;
  for (uint64_t page = 0; page < drive.geometry.pages; ++page) {
    block_us += drive.chip.program_us[BitOfPage(page, 2, Cell::kTlc)];
  }
  ExpectLevelsOffAt(Bandwidths(drive, Pattern::kSequentialWrite),
                    static_cast<double>(drive.geometry.superblock_bytes()) / block_us);

  drive.link_mb_per_s = 550;
  ExpectLevelsOffAt(Bandwidths(drive, Pattern::kSequentialRead), 550);
}

}  // namespace
}  // namespace nearfs::ssd

#include "ssd/ftl.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <random>
#include <vector>

#include <gtest/gtest.h>

#include "nearfs/ssd/device.h"
#include "nearfs/ssd/workload.h"

namespace nearfs::ssd {
namespace {

// Flash that holds data, and knows nothing of the mapping. A page's data is a number for each half,
// so that a partial write has something to keep.
class FakeNand final : public Nand {
 public:
  using Data = std::pair<uint64_t, uint64_t>;

  explicit FakeNand(const Geometry& geometry)
      : block_pages_(geometry.superblock_pages()),
        pages_(geometry.raw_pages()),
        next_(geometry.blocks) {}

  void Read(PhysicalPage page) override { bus = pages_.at(Raw(page)); }

  void Program(PhysicalPage page, PhysicalPage rest) override {
    Store(page, rest == kNoPhysicalPage ? bus : Data(bus.first, pages_.at(Raw(rest)).second));
  }

  void Copy(std::span<const Move> moves) override {
    for (const Move& move : moves) Store(move.to, pages_.at(Raw(move.from)));
    copies += moves.size();
  }

  void Erase(Superblock block) override {
    std::fill_n(&pages_.at(Raw(block) * block_pages_), block_pages_, Data(UINT64_MAX, UINT64_MAX));
    next_.at(Raw(block)) = 0;
  }

  Data bus;  // To and from the host.
  uint64_t programs = 0;
  uint64_t copies = 0;
  uint64_t programs_out_of_order = 0;

 private:
  void Store(PhysicalPage page, Data data) {
    uint64_t& next = next_.at(Raw(page) / block_pages_);
    if (Raw(page) % block_pages_ < next) ++programs_out_of_order;
    next = (Raw(page) % block_pages_) + 1;
    pages_.at(Raw(page)) = data;
    ++programs;
  }

  const uint64_t block_pages_;
  std::vector<Data> pages_;
  std::vector<uint64_t> next_;
};

// Tiny, and often with the fewest spare blocks that are allowed.
Drive RandomDrive(MappingKind mapping, std::mt19937_64& random) {
  while (true) {
    const auto up_to = [&](uint64_t most) { return 1 + (random() % most); };
    const Drive drive{.geometry = {.channels = up_to(2),
                                   .planes = up_to(2),
                                   .blocks = 3 + up_to(20),
                                   .pages = up_to(6)},
                      .mapping = mapping,
                      .set_blocks = up_to(5),
                      .log_blocks = up_to(3),
                      .over_provisioning = static_cast<double>(up_to(60)) / 100,
                      .gc_threshold = static_cast<double>(random() % 15) / 100,
                      .wear_gap = up_to(20)};
    if (Validate(drive)) return drive;
  }
}

// Returns how many pages were copied.
uint64_t CheckRandomCalls(MappingKind mapping, uint64_t seed) {
  std::mt19937_64 random(seed);
  const Drive drive = RandomDrive(mapping, random);
  FakeNand nand(drive.geometry);
  Ftl ftl(drive, nand);
  std::vector<FakeNand::Data> expected(drive.capacity_bytes() / drive.geometry.page_bytes);
  const auto reads_back = [&](uint32_t page) {
    nand.bus = {};
    ftl.Read(LogicalPage{page});
    return nand.bus == expected[page];
  };

  const uint64_t trim_percent = random() % 3 * 10;
  uint32_t page = 0;
  for (uint64_t step = 1; step <= 3000; ++step) {
    // Phases of sequential, uniform and hot writes. The last leave data for wear levelling.
    const uint64_t phase = (seed + (step / 500)) % 3;
    page =
        (phase == 0 ? page + 1 : random() % (phase == 1 ? expected.size() : 3)) % expected.size();
    if (random() % 100 < trim_percent) {
      ftl.Trim(LogicalPage{page});
      expected[page] = {};
    } else {
      const bool partial = random() % 4 == 0;
      nand.bus = {step, partial ? 0 : step};
      ftl.Write(LogicalPage{page}, partial);
      expected[page] = {step, partial ? expected[page].second : step};
    }
    for (uint32_t other = 0; other < expected.size(); ++other) {
      if ((other != page && step % 50 != 0) || reads_back(other)) continue;
      ADD_FAILURE() << "page " << other << " is wrong after step " << step;
      return nand.copies;
    }
  }
  EXPECT_EQ(nand.programs_out_of_order, 0);
  EXPECT_EQ(ftl.blocks().writes().flash_bytes, nand.programs * drive.geometry.page_bytes);
  EXPECT_GT(ftl.blocks().erase_counts().mean, 1);
  return nand.copies;
}

class EachMapping : public testing::TestWithParam<MappingKind> {};
INSTANTIATE_TEST_SUITE_P(Ftl, EachMapping,
                         testing::Values(MappingKind::kPage, MappingKind::kSetAssociative,
                                         MappingKind::kBlock));

TEST_P(EachMapping, EveryPageReadsBackItsLastWrite) {
  const char* const given = std::getenv("NEARFS_SEEDS");
  const uint64_t seeds = given != nullptr ? std::stoull(given) : 300;
  uint64_t copies = 0;
  for (uint64_t seed = 1; seed <= seeds && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    copies += CheckRandomCalls(GetParam(), seed);
  }
  EXPECT_GT(copies, 100 * seeds);
}

// A quarter of the `small` preset, with as many blocks.
Drive QuickDrive(MappingKind mapping = MappingKind::kPage) {
  Drive drive = *Preset("small");
  drive.geometry.pages = 16;
  drive.mapping = mapping;
  return drive;
}

double Amplification(const Drive& drive, Pattern pattern) {
  return *RunWorkload(drive, {.pattern = pattern, .requests = 100})->write_amplification();
}

TEST_P(EachMapping, SequentialOverwritesAreNotAmplified) {
  EXPECT_EQ(Amplification(QuickDrive(GetParam()), Pattern::kSequentialWrite), 1.0);
}

TEST_P(EachMapping, StillDataDoesNotSpareItsBlocks) {
  const auto spread = [](uint64_t wear_gap) {
    const Drive drive{
        .geometry = {.blocks = 32, .pages = 8}, .mapping = GetParam(), .wear_gap = wear_gap};
    Device device(drive);
    device.Age({.kind = Request::Kind::kWrite, .bytes = Range::At(0, drive.capacity_bytes())});
    for (int i = 0; i < 5000; ++i) {
      device.Age({.kind = Request::Kind::kWrite, .bytes = Range::At(0, 32 * kKiB)});
    }
    return device.erase_counts().most - device.erase_counts().least;
  };
  EXPECT_LE(spread(10), 20);
  EXPECT_GT(spread(1'000'000), 500);
}

// Xiang and Kurkoski: with a = 1 + over-provisioning, a / (a + W(-a e^-a)).
double ClosedForm(double over_provisioning) {
  const double a = 1 + over_provisioning;
  double w = 0;  // Lambert's W on its principal branch, as the fixed point of w = x e^-w.
  for (int i = 0; i < 1000; ++i) w = -a * std::exp(-a) * std::exp(-w);
  return a / (a + w);
}

TEST(Ftl, UniformWritesAreAmplifiedAsTheClosedFormSays) {
  ASSERT_NEAR(ClosedForm(0.3), 2.36, 0.01);  // The figure in their abstract.
  for (const double over_provisioning : {0.2, 0.3, 0.4, 0.5, 0.6}) {
    Drive drive = QuickDrive();
    drive.over_provisioning = over_provisioning;
    EXPECT_NEAR(Amplification(drive, Pattern::kUniformWrite) / ClosedForm(over_provisioning), 1,
                0.03)
        << over_provisioning;
  }
}

TEST(Ftl, LessAssociativityAmplifiesMore) {
  Drive sets = QuickDrive(MappingKind::kSetAssociative);
  sets.set_blocks = 16;
  sets.log_blocks = 2;
  const double by_page = Amplification(QuickDrive(), Pattern::kUniformWrite);
  const double by_set = Amplification(sets, Pattern::kUniformWrite);
  EXPECT_GT(by_set, 1.2 * by_page);
  EXPECT_GT(Amplification(QuickDrive(MappingKind::kBlock), Pattern::kUniformWrite), 5 * by_set);
}

TEST(Ftl, TheThresholdComesOutOfTheSpareBlocks) {
  Drive drive = QuickDrive();
  drive.over_provisioning = 0.5;
  drive.gc_threshold = 0.1;
  EXPECT_NEAR(Amplification(drive, Pattern::kUniformWrite) / ClosedForm((1.5 * 0.9) - 1), 1, 0.03);
}

TEST(Ftl, TrimmedPagesCountAsSpare) {
  const Drive drive = QuickDrive();
  const uint64_t used = drive.capacity_bytes() / 4096 * 3 / 4;
  Device device(drive);
  device.Age({.kind = Request::Kind::kWrite, .bytes = Range::At(0, drive.capacity_bytes())});
  device.Age({.kind = Request::Kind::kTrim, .bytes = {used * 4096, drive.capacity_bytes()}});
  std::mt19937_64 random(1);
  Writes before;
  for (uint64_t i = 0; i < 5 * used; ++i) {
    if (i == 4 * used) before = device.writes();
    device.Age({.kind = Request::Kind::kWrite, .bytes = Range::At(random() % used * 4096, 4096)});
  }
  const Writes steady = device.writes().Since(before);
  EXPECT_NEAR(static_cast<double>(steady.flash_bytes) / static_cast<double>(steady.host_bytes),
              ClosedForm((1.2 / 0.75) - 1), 0.05);
}

}  // namespace
}  // namespace nearfs::ssd

#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "nearfs/base/clock.h"
#include "nearfs/ssd/drive.h"
#include "ssd/channel.h"
#include "ssd/nand.h"

namespace nearfs::ssd {

// Which bit of its cells a block's page holds: 0 for the least significant, which is the fastest.
int BitOfPage(uint64_t page, uint64_t planes, Cell cell);

Duration TransferTime(uint64_t bytes, double mb_per_s);

// The parallelism layer: when each operation ends, given that dies and channels are shared.
//
// A die takes its operations in order, one at a time. Its planes overlap only when they do the
// same to the same page of the same block. A die stays busy while its page crosses the channel.
class Flash final : public Nand {
 public:
  // `drive` must be valid.
  explicit Flash(const Drive& drive);

  // Runs `work`, whose operations are all ready at `start`, and returns when the host's part of
  // them has ended. Operations outside of this take no time.
  template <typename Work>
  Instant Time(Instant start, Work work) {
    start_ = finish_ = start;
    work();
    start_.reset();
    return finish_;
  }
  // No later work starts before `time`.
  void ForgetBefore(Instant time) { horizon_ = time; }

  void Read(PhysicalPage page) override;
  void Program(PhysicalPage page, PhysicalPage rest) override;
  void Copy(std::span<const Move> moves) override;
  void Erase(Superblock block) override;

 private:
  enum class Operation { kRead, kProgram, kErase };
  struct Plane {
    uint32_t channel = 0;
    uint32_t die = 0;   // Among all of the drive's.
    uint32_t mask = 0;  // Its bit among the die's planes.
  };
  struct Die {
    // The latest operation, which other planes may join.
    Operation operation = Operation::kErase;
    uint32_t stripe = 0;
    uint32_t planes = 0;
    Instant begin;
    Instant end;
  };
  struct PageTimes {
    Duration read;
    Duration program;
  };

  static std::vector<Plane> Stripe(const Geometry& geometry);
  Instant Schedule(Operation operation, PhysicalPage page, Instant ready);

  const std::vector<Plane> stripe_;  // A stripe has one page of each plane, in this order.
  std::vector<PageTimes> times_;     // Of the pages of a block.
  const Duration erase_time_;
  std::vector<Channel> channels_;
  std::vector<Die> dies_;

  std::optional<Instant> start_;
  Instant finish_;
  Instant horizon_;
  Instant copied_;  // When every copy so far has been programmed.
};

}  // namespace nearfs::ssd

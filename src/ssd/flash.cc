#include "ssd/flash.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "nearfs/base/ids.h"

namespace nearfs::ssd {
namespace {

// The paper's meta pages, which begin each block.
constexpr uint64_t kFastMetaPages = 5;
constexpr uint64_t kMetaPages = 8;

Duration FromMicroseconds(double us) { return Duration(std::llround(us * 1e3)); }

}  // namespace

int BitOfPage(uint64_t page, uint64_t planes, Cell cell) {
  const int bits = static_cast<int>(cell);
  if (page < kFastMetaPages) return 0;
  if (page < kMetaPages) return std::min(1, bits - 1);
  return static_cast<int>((page - kMetaPages) / planes % bits);
}

Duration TransferTime(uint64_t bytes, double mb_per_s) {
  return FromMicroseconds(static_cast<double>(bytes) / mb_per_s);
}

Flash::Flash(const Drive& drive)
    : stripe_(Stripe(drive.geometry)),
      erase_time_(FromMicroseconds(drive.chip.erase_us)),
      channels_(drive.geometry.channels,
                Channel(TransferTime(drive.geometry.page_bytes, drive.channel_mb_per_s))),
      dies_(drive.geometry.all_planes() / drive.geometry.planes) {
  for (uint64_t page = 0; page < drive.geometry.pages; ++page) {
    const int bit = BitOfPage(page, drive.geometry.planes, drive.chip.cell);
    times_.push_back({.read = FromMicroseconds(drive.chip.read_us[bit]),
                      .program = FromMicroseconds(drive.chip.program_us[bit])});
  }
}

std::vector<Flash::Plane> Flash::Stripe(const Geometry& geometry) {
  const std::array counts = {geometry.channels, geometry.packages, geometry.dies, geometry.planes};
  std::vector<Plane> stripe;
  for (uint64_t position = 0; position < geometry.all_planes(); ++position) {
    std::array<uint64_t, 4> digits{};
    uint64_t rest = position;
    for (const Level level : geometry.striping) {
      digits[Raw(level)] = rest % counts[Raw(level)];
      rest /= counts[Raw(level)];
    }
    const auto [channel, package, die, plane] = digits;
    stripe.push_back({.channel = static_cast<uint32_t>(channel),
                      .die = static_cast<uint32_t>(
                          (channel * geometry.packages + package) * geometry.dies + die),
                      .mask = 1U << plane});
  }
  return stripe;
}

void Flash::Read(PhysicalPage page) {
  if (start_) finish_ = std::max(finish_, Schedule(Operation::kRead, page, *start_));
}

void Flash::Program(PhysicalPage page, PhysicalPage rest) {
  if (!start_) return;
  const Instant ready =
      rest == kNoPhysicalPage ? *start_ : Schedule(Operation::kRead, rest, *start_);
  finish_ = std::max(finish_, Schedule(Operation::kProgram, page, ready));
}

// One stripe of the destination at a time, so that no read comes between the planes of a die.
void Flash::Copy(std::span<const Move> moves) {
  if (!start_) return;
  const auto stripe_of = [&](const Move& move) { return Raw(move.to) / stripe_.size(); };
  std::vector<Instant> fetched;
  for (; !moves.empty(); moves = moves.subspan(fetched.size())) {
    fetched.clear();
    for (const Move& move : moves) {
      if (stripe_of(move) != stripe_of(moves.front())) break;
      fetched.push_back(Schedule(Operation::kRead, move.from, *start_));
    }
    for (size_t i = 0; i < fetched.size(); ++i) {
      copied_ = std::max(copied_, Schedule(Operation::kProgram, moves[i].to, fetched[i]));
    }
  }
}

// It waits for the copies, or power loss would take the only version of their data.
void Flash::Erase(Superblock /*block*/) {
  if (!start_) return;
  for (Die& die : dies_) {
    const Instant begin = std::max({*start_, copied_, die.end});
    die = {.operation = Operation::kErase, .begin = begin, .end = begin + erase_time_};
  }
}

Instant Flash::Schedule(Operation operation, PhysicalPage page, Instant ready) {
  const auto width = static_cast<uint32_t>(stripe_.size());
  const uint32_t stripe = Raw(page) / width;
  const Plane& plane = stripe_[Raw(page) % width];
  Die& die = dies_[plane.die];
  const bool joins = die.operation == operation && die.stripe == stripe &&
                     (die.planes & plane.mask) == 0 && ready < die.end;
  if (!joins) die = {.operation = operation, .stripe = stripe, .begin = std::max(ready, die.end)};
  die.planes |= plane.mask;

  Channel& channel = channels_[plane.channel];
  channel.ForgetBefore(horizon_);
  const PageTimes& times = times_[stripe % static_cast<uint32_t>(times_.size())];
  const Instant begin = std::max(ready, die.begin);
  const Instant end = operation == Operation::kRead ? channel.Book(begin + times.read)
                                                    : channel.Book(begin) + times.program;
  die.end = std::max(die.end, end);
  return end;
}

}  // namespace nearfs::ssd

#include "origin/space.h"

#include <sys/statvfs.h>

#include <algorithm>

namespace nearfs::origin {
namespace {

// One peer gets at most this part of what is left, so that there is always some for the next.
constexpr uint64_t kShare = 4;
// A grant must hold the largest write. Below this, writes go the synchronous way.
constexpr uint64_t kLeastGrant = 2 * kMiB;
constexpr uint64_t kAmpleGrant = 64 * kMiB;
constexpr Duration kReclaimInterval = std::chrono::seconds(1);

// A file system that tells no size, such as CephFS with no manager, is taken to have room.
uint64_t AvailableIn(const wire::Answer::Space& space) {
  return space.total_bytes() == 0 ? kMiB * kGiB : space.available_bytes();
}

}  // namespace

uint64_t Space::Refill(PeerId peer) {
  Session& session = sessions_.Of(peer);
  const uint64_t held = session.record.space_bytes();
  const uint64_t wanted = wanted_[peer];
  if (held >= wanted) return 0;
  const uint64_t fair = std::min(wanted, (Unpromised() + held) / kShare);
  if (fair < std::min(wanted, kAmpleGrant)) Reclaim();
  if (fair < kLeastGrant || fair <= held) return 0;
  session.record.set_space_bytes(fair);
  sessions_.Save(session);
  return fair - held;
}

uint64_t Space::Reduce(PeerId peer, uint64_t bytes) {
  Session& session = sessions_.Of(peer);
  bytes = std::min(bytes, session.record.space_bytes());
  session.record.set_space_bytes(session.record.space_bytes() - bytes);
  sessions_.Save(session);
  return bytes;
}

Status Space::Admit(uint64_t bytes) {
  if (bytes == 0 || bytes <= Unpromised()) return {};
  Reclaim();
  return Fail(ENOSPC, "the origin's disk is full");
}

void Space::Scrub() {
  const auto space = Measure();
  if (space && space->available_bytes() < space->total_bytes() / 100 * (100 - full_percent_)) {
    Reclaim();
  }
}

Result<wire::Answer::Space> Space::Measure() const {
  struct statvfs info{};
  NEARFS_TRY(CheckCall(fstatvfs(root_.fd(), &info), "statfs"));
  wire::Answer::Space space;
  space.set_total_bytes(info.f_blocks * info.f_frsize);
  space.set_free_bytes(info.f_bfree * info.f_frsize);
  space.set_available_bytes(info.f_bavail * info.f_frsize);
  space.set_total_files(info.f_files);
  space.set_free_files(info.f_ffree);
  return space;
}

uint64_t Space::Available() const {
  const auto space = Measure();
  return space ? AvailableIn(*space) : 0;
}

uint64_t Space::Unpromised() const {
  const auto space = Measure();
  if (!space) return 0;
  // The margin is for the file system's own blocks, and for our database if it is on this disk.
  uint64_t taken = std::clamp(space->total_bytes() / 64, kMiB, 64 * kMiB);
  for (const auto& [peer, session] : sessions_.all()) taken += session->record.space_bytes();
  return AvailableIn(*space) - std::min(taken, AvailableIn(*space));
}

void Space::Reclaim() {
  if (clock_.Now() < next_reclaim_) return;
  next_reclaim_ = clock_.Now() + kReclaimInterval;
  for (const auto& [peer, session] : sessions_.all()) {
    if (session->record.space_bytes() == 0) continue;
    wire::ToCache message;
    message.mutable_recalls()->set_space(true);
    sessions_.Send(peer, std::move(message));
  }
}

}  // namespace nearfs::origin

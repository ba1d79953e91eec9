#include "origin/contention.h"

#include <algorithm>
#include <utility>

namespace nearfs::origin {

void Contention::OnGrant(FileId file, Instant now) {
  History& history = files_[file];
  history.granted = now;
  history.held = true;
}

void Contention::OnRecall(FileId file, Instant now) {
  const auto found = files_.find(file);
  if (found == files_.end() || !std::exchange(found->second.held, false)) return;
  History& history = found->second;
  // Strikes outlast the pause, so one more quick recall starts the next.
  history.strikes = now - history.granted < kSoon ? std::min(history.strikes + 1, kStrikes) : 0;
  if (history.strikes == kStrikes) history.until = now + kPause;
}

Duration Contention::Remaining(FileId file, Instant now) const {
  const auto found = files_.find(file);
  return found == files_.end() ? Duration::zero()
                               : std::max(found->second.until - now, Duration::zero());
}

void Contention::Forget(Instant now) {
  absl::erase_if(files_, [now](const auto& item) {
    return now > std::max(item.second.granted, item.second.until) + (2 * kSoon);
  });
}

}  // namespace nearfs::origin

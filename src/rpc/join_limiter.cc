#include "rpc/join_limiter.h"

#include <algorithm>

namespace nearfs::rpc {
namespace {

std::string WithoutPort(std::string_view caller) {
  return std::string(caller.substr(0, caller.rfind(':')));
}

}  // namespace

Status JoinLimiter::Begin(std::string_view caller) {
  const MutexLock lock(mutex_);
  const auto host = forgiven_at_.find(WithoutPort(caller));
  if (host != forgiven_at_.end() &&
      host->second - clock_.Now() > (kFreeFailures - 1) * kFailureCost) {
    return Fail(EAGAIN, "too many attempts to join from this address have failed; wait a minute");
  }
  if (waiting_ >= kMaxWaiting) return Fail(EAGAIN, "too many sites are joining; try again");
  ++waiting_;
  return {};
}

void JoinLimiter::End(std::string_view caller, bool joined) {
  const Instant now = clock_.Now();
  const MutexLock lock(mutex_);
  --waiting_;
  if (joined) return;
  if (forgiven_at_.size() >= kMaxHosts) {
    forgiven_at_.erase(
        std::ranges::min_element(forgiven_at_, {}, [](const auto& host) { return host.second; }));
  }
  Instant& forgiven_at = forgiven_at_[WithoutPort(caller)];
  forgiven_at = std::max(forgiven_at, now) + kFailureCost;
}

}  // namespace nearfs::rpc

#include "nearfs/rpc/renewer.h"

#include <algorithm>
#include <utility>

#include <spdlog/spdlog.h>

#include "nearfs/rpc/join.h"
#include "rpc/crypto.h"

namespace nearfs::rpc {
namespace {

// Early, so that a site whose clock is months behind still renews in time.
constexpr int kRenewAfterDays = 30;
constexpr Duration kReviewInterval = std::chrono::hours(1);
constexpr Duration kFirstRetry = std::chrono::seconds(1);
// Until it is renewed, an expired certificate keeps the link down.
constexpr Duration kLongestRetry = std::chrono::seconds(30);

}  // namespace

Renewer::Renewer(std::vector<Address> origins, Credentials credentials, Handler handler)
    : origins_(std::move(origins)),
      handler_(std::move(handler)),
      credentials_(std::move(credentials)),
      pause_(kFirstRetry) {
  thread_.Post([this] { Review(); });
}

void Renewer::Review() {
  const bool due = DaysLeftOf(credentials_.certificate) < kPeerDays - kRenewAfterDays;
  const Status renewed = due ? Renew() : Status();
  if (!renewed && pause_ == kFirstRetry) {
    spdlog::warn("cannot renew the certificate yet: {}", renewed.error().Message());
  }
  // The origin has answered, and only an administrator can change its mind.
  const bool settled = renewed || renewed.error().code == EACCES;
  thread_.PostAfter(settled ? kReviewInterval : pause_, [this] { Review(); });
  pause_ = settled ? kFirstRetry : std::min(2 * pause_, kLongestRetry);
}

Status Renewer::Renew() {
  NEARFS_ASSIGN(Credentials fresh, Rejoin(origins_, credentials_, std::nullopt));
  NEARFS_TRY(handler_(fresh));
  credentials_ = std::move(fresh);
  spdlog::info("renewed the certificate");
  return {};
}

}  // namespace nearfs::rpc

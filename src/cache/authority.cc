#include "cache/authority.h"

#include <algorithm>

namespace nearfs::cache {

bool Holds(const Context& context, const Node& node, Level level) {
  const Delegation& held = node.delegation;
  if (held.level < level || held.voided || context.session.refused()) return false;
  return held.level == Level::kExclusive || context.session.LeaseLeft() > Duration();
}

bool MayChange(const Context& context, const Node& node) {
  const std::optional<Surrender>& surrender = node.delegation.surrender;
  return Holds(context, node, Level::kExclusive) && !(surrender && surrender->frozen);
}

bool MayLock(const Context& context, const Node& node, LockType type) {
  return LocksAreLocal(node) &&
         Holds(context, node, type == LockType::kWrite ? Level::kExclusive : Level::kShared);
}

bool LocksAreLocal(const Node& node) {
  return node.delegation.level >= Level::kShared && !node.delegation.without_locks;
}

bool ServesStale(const Context& context, const Node& node) {
  return context.options.offline_stale && !context.session.attached() &&
         !context.session.refused() && node.described && !node.delegation.voided && !node.removed;
}

Duration SubLease(const Context& context, const Node& node) {
  const Delegation& held = node.delegation;
  if (!Holds(context, node, Level::kData) || held.surrender) return {};
  // A recall may have to wait for a sub-lease to run out, so one that is likely soon keeps it
  // short.
  constexpr Duration kShortest = std::chrono::milliseconds(50);
  Duration ttl = kMaxSubLease;
  if (held.recalled != Instant()) ttl = std::min(ttl, (context.clock.Now() - held.recalled) / 8);
  if (held.level != Level::kExclusive) ttl = std::min(ttl, context.session.LeaseLeft());
  return ttl < kShortest ? Duration() : ttl;
}

Stat StatFor(const Context& context, Node& node) {
  // While the kernel is being notified, it may throw the answer away.
  if (!node.delegation.surrender && !node.pages.size_shown) node.pages.size = node.attributes.size;
  Stat stat{.file = node.id,
            .attributes = node.attributes,
            .ttl = SubLease(context, node),
            .has_acl = node.has_acl()};
  stat.attributes.size = node.pages.size_shown.value_or(node.attributes.size);
  return stat;
}

Status CheckUsable(const Context& context, const Node& node) {
  if (context.session.refused()) return Fail(EIO, "the origin refuses this mount");
  if (node.removed || context.clock.Now() < node.missing_until) return Fail(ESTALE);
  return {};
}

Status CheckHandle(const Node& node, HandleId handle) {
  if (std::ranges::count(node.locks.broken, handle) == 0) return {};
  return Fail(EIO, "this open has lost its locks");
}

}  // namespace nearfs::cache

#pragma once

#include <functional>
#include <memory>

#include "nearfs/model/link.h"
#include "sim/scheduler.h"

namespace nearfs::sim {

// Sees, and may change, what crosses the network.
class Tap {
 public:
  virtual ~Tap() = default;
  // As the cache sends it.
  virtual void FromCache(PeerId peer, wire::ToOrigin& message) = 0;
  // As the cache receives it. `to_origin` sends in the cache's name.
  virtual void ToCache(PeerId peer, wire::ToCache& message, OriginConnection& to_origin) = 0;
};

// One site's path to the origin. It delays messages, lets data overtake, loses what is in flight
// when a connection breaks, and dials again. The two ends learn of a break at different times.
class Wire {
 public:
  // `origin` and `cache` are null while their process is down.
  Wire(Scheduler& scheduler, Tap& tap, PeerIdentity peer, std::function<OriginEndpoint*()> origin,
       std::function<CacheEndpoint*()> cache);

  // Nothing passes, and nobody is told, until a keepalive runs out or the link heals.
  void Cut();
  void Heal() { cut_ = false; }
  // Breaks the connection.
  void Reset();
  // Call before a process dies, so that it hears nothing more.
  void OnOriginDeath();
  void OnCacheDeath();

 private:
  struct Channel;
  template <typename Out>
  class End;

  void Dial();
  template <typename Message>
  void Carry(const std::shared_ptr<Channel>& channel, Lane lane, Message message);
  void Arrive(Channel& channel, wire::ToOrigin message);
  void Arrive(Channel& channel, wire::ToCache message);
  void WhenUncut(Task task);
  void CloseAtOrigin(Channel& channel);
  void CloseAtCache(Channel& channel);
  void Break(const std::shared_ptr<Channel>& channel);

  Scheduler& scheduler_;
  Tap& tap_;
  const PeerIdentity peer_;
  const std::function<OriginEndpoint*()> origin_;
  const std::function<CacheEndpoint*()> cache_;
  const Duration latency_;
  bool cut_ = false;
  std::vector<std::shared_ptr<Channel>> channels_;  // The last is the cache's present one.
};

}  // namespace nearfs::sim

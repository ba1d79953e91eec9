#include "sim/wire.h"

#include <array>
#include <deque>
#include <type_traits>
#include <utility>

namespace nearfs::sim {

struct Wire::Channel {
  ConnectionId id{};
  bool open_at_origin = true;
  bool open_at_cache = true;
  std::array<std::deque<Task>, 2> control;  // In each direction.
  std::weak_ptr<OriginConnection> cache_end;
};

template <typename Out>
class Wire::End final : public Connection<Out> {
 public:
  End(Wire& wire, std::shared_ptr<Channel> channel) : wire_(wire), channel_(std::move(channel)) {}

  ConnectionId id() const override { return channel_->id; }
  void Send(Lane lane, Out message) override {
    if (closed_) return;
    if constexpr (std::is_same_v<Out, wire::ToOrigin>) {
      if (!channel_->open_at_cache) return;
      wire_.tap_.FromCache(wire_.peer_.id, message);
      for (Out& next : *message.mutable_more()) wire_.tap_.FromCache(wire_.peer_.id, next);
    } else if (!channel_->open_at_origin) {
      return;
    }
    wire_.Carry(channel_, lane, std::move(message));
  }
  void Close() override {
    if (!std::exchange(closed_, true)) wire_.Break(channel_);
  }

 private:
  Wire& wire_;
  const std::shared_ptr<Channel> channel_;
  bool closed_ = false;
};

Wire::Wire(Scheduler& scheduler, Tap& tap, PeerIdentity peer,
           std::function<OriginEndpoint*()> origin, std::function<CacheEndpoint*()> cache)
    : scheduler_(scheduler),
      tap_(tap),
      peer_(std::move(peer)),
      origin_(std::move(origin)),
      cache_(std::move(cache)),
      latency_(100us + scheduler.Upto(40ms)) {
  scheduler_.After(latency_, [this] { Dial(); });
}

void Wire::Cut() {
  cut_ = true;
  if (channels_.empty()) return;
  scheduler_.After(500ms + scheduler_.Upto(3s), [this, channel = channels_.back()] {
    if (cut_) CloseAtCache(*channel);
    if (!channel->open_at_cache) {
      scheduler_.After(scheduler_.Upto(8s), [this, channel] { CloseAtOrigin(*channel); });
    }
  });
}

void Wire::Reset() {
  if (!channels_.empty()) Break(channels_.back());
}

void Wire::OnOriginDeath() {
  for (const auto& channel : channels_) channel->open_at_origin = false;
  Reset();
}

void Wire::OnCacheDeath() {
  for (const auto& channel : channels_) channel->open_at_cache = false;
  Reset();
}

void Wire::Dial() {
  scheduler_.After(100ms + scheduler_.Upto(200ms), [this] { Dial(); });
  if (cut_ || origin_() == nullptr || cache_() == nullptr) return;
  if (!channels_.empty() && channels_.back()->open_at_cache) return;
  const auto channel = std::make_shared<Channel>();
  channel->id = ConnectionId{(Raw(peer_.id) << 32) + channels_.size()};
  channels_.push_back(channel);
  const auto cache_end = std::make_shared<End<wire::ToOrigin>>(*this, channel);
  channel->cache_end = cache_end;
  origin_()->OnOpen(std::make_shared<End<wire::ToCache>>(*this, channel), peer_);
  cache_()->OnOpen(cache_end);
}

template <typename Message>
void Wire::Carry(const std::shared_ptr<Channel>& channel, Lane lane, Message message) {
  const Duration most = scheduler_.dice.OneIn(30) ? 400ms : latency_;
  const Duration delay = latency_ + scheduler_.Upto(most);
  Task arrive = [this, &to = *channel, message = std::move(message)]() mutable {
    Arrive(to, std::move(message));
  };
  if (lane == Lane::kControl) {
    // Whichever timer fires, it delivers the oldest.
    std::deque<Task>& queue = channel->control[std::is_same_v<Message, wire::ToOrigin> ? 0 : 1];
    queue.push_back(std::move(arrive));
    arrive = [&queue] {
      Task oldest = std::move(queue.front());
      queue.pop_front();
      oldest();
    };
  }
  scheduler_.After(delay,
                   [this, arrive = std::move(arrive)]() mutable { WhenUncut(std::move(arrive)); });
}

void Wire::Arrive(Channel& channel, wire::ToOrigin message) {
  if (channel.open_at_origin) origin_()->OnMessage(channel.id, std::move(message));
}

void Wire::Arrive(Channel& channel, wire::ToCache message) {
  const auto cache_end = channel.cache_end.lock();
  if (!channel.open_at_cache || !cache_end) return;
  tap_.ToCache(peer_.id, message, *cache_end);
  for (wire::ToCache& next : *message.mutable_more()) tap_.ToCache(peer_.id, next, *cache_end);
  cache_()->OnMessage(channel.id, std::move(message));
}

void Wire::WhenUncut(Task task) {
  if (!cut_) return task();
  scheduler_.After(scheduler_.Upto(600ms),
                   [this, task = std::move(task)]() mutable { WhenUncut(std::move(task)); });
}

void Wire::CloseAtOrigin(Channel& channel) {
  if (std::exchange(channel.open_at_origin, false)) origin_()->OnClose(channel.id, {.code = EPIPE});
}

void Wire::CloseAtCache(Channel& channel) {
  if (std::exchange(channel.open_at_cache, false)) cache_()->OnClose(channel.id, {.code = EPIPE});
}

void Wire::Break(const std::shared_ptr<Channel>& channel) {
  scheduler_.After(scheduler_.Upto(2 * latency_),
                   [this, channel] { WhenUncut([this, channel] { CloseAtOrigin(*channel); }); });
  scheduler_.After(scheduler_.Upto(2 * latency_),
                   [this, channel] { WhenUncut([this, channel] { CloseAtCache(*channel); }); });
}

}  // namespace nearfs::sim

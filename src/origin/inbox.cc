#include "origin/inbox.h"

#include <optional>
#include <utility>

namespace nearfs::origin {
namespace {

// Long enough for many messages to share a flush of the database.
constexpr int kTurnMessages = 256;
constexpr Duration kTurnTime = std::chrono::milliseconds(10);
// What a message costs in memory, however short it is on the wire.
constexpr uint64_t kOverheadBytes = 256;

}  // namespace

void Inbox::Put(ConnectionId connection, wire::ToOrigin message) {
  google::protobuf::RepeatedPtrField<wire::ToOrigin> more;
  more.Swap(message.mutable_more());
  const MutexLock lock(mutex_);
  Queue& queue = QueueOf(connection);
  const auto add = [&](wire::ToOrigin& one) {
    const uint64_t bytes = one.ByteSizeLong() + kOverheadBytes;
    queue.overrun |= queue.bytes + bytes > core_.options.peer_limits.inbox_bytes;
    if (queue.overrun) return;
    queue.bytes += bytes;
    std::deque<Item>& line = queue.LineFor(one);
    line.push_back({.message = std::move(one), .bytes = bytes});
  };
  add(message);
  for (wire::ToOrigin& next : more) add(next);
}

void Inbox::End(ConnectionId connection, Task then) {
  const MutexLock lock(mutex_);
  QueueOf(connection).at_end = std::move(then);
}

std::deque<Inbox::Item>& Inbox::Queue::LineFor(const wire::ToOrigin& message) {
  if (message.has_renew()) return renewals;
  return message.request().acquire().guess() || message.request().list().guess() ? guesses : items;
}

std::deque<Inbox::Item>& Inbox::Queue::FirstLine() {
  if (!renewals.empty()) return renewals;
  return items.empty() && !at_end ? guesses : items;
}

Inbox::Queue& Inbox::QueueOf(ConnectionId connection) {
  const auto [queue, added] = queues_.try_emplace(connection);
  if (added) core_.Post([this, connection] { TakeTurn(connection); });
  return queue->second;
}

void Inbox::TakeTurn(ConnectionId connection) {
  const Instant end = core_.clock.Now() + kTurnTime;
  for (int handled = 0; handled < kTurnMessages && core_.clock.Now() < end; ++handled) {
    if (!HandleNext(connection)) return;
    core_.ServeWaiters();  // Now, so that it counts against the turn.
  }
  core_.Post([this, connection] { TakeTurn(connection); });
}

// False once the queue has gone.
bool Inbox::HandleNext(ConnectionId connection) {
  std::optional<Item> next;
  std::optional<Queue> finished;
  {
    const MutexLock lock(mutex_);
    Queue& queue = queues_.at(connection);
    std::deque<Item>& items = queue.FirstLine();
    if (items.empty() || queue.overrun) {
      finished = std::move(queues_.extract(connection).mapped());
    } else {
      next = std::move(items.front());
      items.pop_front();
      queue.bytes -= next->bytes;
    }
  }
  if (next) {
    handler_(connection, next->message);
    return true;
  }
  if (finished->overrun) core_.sessions.Drop(connection, "it sends more than the origin can take");
  if (finished->at_end) finished->at_end();
  return false;
}

}  // namespace nearfs::origin

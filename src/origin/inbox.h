#pragma once

#include <deque>
#include <functional>
#include <map>

#include "nearfs/base/mutex.h"
#include "origin/core.h"

namespace nearfs::origin {

// Where messages wait for the event executor. Connections take turns, so one that floods the
// origin delays only itself. Thread-safe.
class Inbox {
 public:
  using Handler = std::function<void(ConnectionId, wire::ToOrigin&)>;

  Inbox(Core& core, Handler handler) : core_(core), handler_(std::move(handler)) {}

  // Closes a connection that has too much waiting, and drops what more it sends.
  void Put(ConnectionId connection, wire::ToOrigin message);
  // Runs `then` on the event executor, after the connection's last message.
  void End(ConnectionId connection, Task then);

 private:
  struct Item {
    wire::ToOrigin message;
    uint64_t bytes = 0;
  };
  // A queue exists for as long as a turn is posted for it.
  struct Queue {
    std::deque<Item> renewals;  // They go first, or a lease could end behind its own write-back.
    std::deque<Item> items;
    std::deque<Item> guesses;  // They may take seconds, so all else goes first.
    uint64_t bytes = 0;
    bool overrun = false;
    Task at_end;

    std::deque<Item>& LineFor(const wire::ToOrigin& message);
    // Empty if there is nothing more to handle.
    std::deque<Item>& FirstLine();
  };

  Queue& QueueOf(ConnectionId connection) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void TakeTurn(ConnectionId connection);
  bool HandleNext(ConnectionId connection);

  Core& core_;
  const Handler handler_;
  Mutex mutex_;
  std::map<ConnectionId, Queue> queues_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace nearfs::origin

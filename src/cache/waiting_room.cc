#include "cache/waiting_room.h"

#include <algorithm>
#include <utility>

namespace nearfs::cache {
namespace {

void Enlist(std::vector<Node::Waiter>& waiters, Call& call, Lack lack) {
  // A call that was woken from elsewhere may still be listed.
  const auto listed = std::ranges::find(waiters, &call, [](auto& w) { return w.call.get(); });
  if (listed != waiters.end()) {
    listed->lack = lack;
  } else {
    waiters.push_back({.call = call.shared_from_this(), .lack = lack});
  }
}

}  // namespace

Progress WaitingRoom::Park(Call& call, Node& node, Lack lack) {
  Enlist(node.waiters, call, lack);
  return Note(call, node.id, lack);
}

Progress WaitingRoom::ParkAll(Call& call, FileId file, Lack lack) {
  {
    const MutexLock lock(mutex_);
    Enlist(for_mount_, call, lack);
  }
  return Note(call, file, lack);
}

Progress WaitingRoom::Note(Call& call, FileId file, Lack lack) {
  if (call.NoteWait({.file = file, .lack = lack, .since = clock_.Now()})) {
    const MutexLock lock(mutex_);
    everyone_.push_back(call.weak_from_this());
  }
  return Progress::kParked;
}

void WaitingRoom::Wake(Node& node) {
  if (node.waiters.empty()) return;
  events_.Post([waiters = std::exchange(node.waiters, {})] {
    for (const Node::Waiter& waiter : waiters) waiter.call->Retry();
  });
}

void WaitingRoom::Wake(Node& node, Lack lack, const Error& error) {
  events_.Post([waiters = std::exchange(node.waiters, {}), lack, error] {
    for (const Node::Waiter& waiter : waiters) {
      const auto wait = waiter.call->wait();
      if (waiter.lack == lack && wait && wait->lack == lack) {
        waiter.call->Fail(error);
      } else {
        waiter.call->Retry();
      }
    }
  });
}

void WaitingRoom::Wake(Lack lack) {
  const MutexLock lock(mutex_);
  std::erase_if(for_mount_, [&](const Node::Waiter& waiter) {
    if (waiter.lack == lack) events_.Post([call = waiter.call] { call->Retry(); });
    return waiter.lack == lack;
  });
}

void WaitingRoom::WakeEveryone() {
  events_.Post([this] {
    for (const auto& [call, wait] : Survey()) call->Retry();
  });
}

std::vector<std::pair<Call::Ptr, Call::Wait>> WaitingRoom::Survey() {
  std::vector<Call::Ptr> calls;
  {
    const MutexLock lock(mutex_);
    std::erase_if(everyone_, [&](const std::weak_ptr<Call>& known) {
      Call::Ptr call = known.lock();
      if (call) calls.push_back(call);
      return !call;
    });
  }
  std::vector<std::pair<Call::Ptr, Call::Wait>> waiting;
  for (Call::Ptr& call : calls) {
    if (const auto wait = call->wait()) waiting.emplace_back(std::move(call), *wait);
  }
  return waiting;
}

}  // namespace nearfs::cache

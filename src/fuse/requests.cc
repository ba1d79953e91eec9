#include "fuse/requests.h"

#include <algorithm>
#include <memory>

#include <spdlog/spdlog.h>

#include "fuse/process.h"
#include "nearfs/base/text.h"

namespace nearfs::fuse {
namespace {

constexpr Duration kWatchInterval = std::chrono::milliseconds(50);

Error Closed() { return {.code = ENOTCONN}; }

}  // namespace

cache::Call::Ptr Requests::Begin(fuse_req_t request, const Traits& traits) {
  const fuse_ctx& context = *fuse_req_ctx(request);
  const cache::Caller caller{
      .uid = context.uid, .gid = context.gid, .pid = static_cast<uint32_t>(context.pid)};
  if (!traits.may_be_fault) listers_.OnRequest(caller.pid);
  for (const FileId directory : traits.directories) {
    if (directory != kNoFile && !traits.only_looks) listers_.OnChange(directory);
  }
  auto call = std::make_shared<cache::Call>(caller, [this, request](const Error& error) {
    if (error.code == EIO) spdlog::warn("a call fails: {}", Printable(error.Message()));
    End(request);
    fuse_reply_err(request, error.code);
  });
  bool closed = false;
  {
    const MutexLock lock(mutex_);
    closed = closed_;
    if (!closed) {
      Request& open = open_[request];
      open.call = call;
      open.traits = traits;
    }
  }
  if (closed) {
    call->Fail(Closed());
  } else {
    fuse_req_interrupt_func(
        request,
        [](fuse_req_t interrupted, void* self) {
          static_cast<Requests*>(self)->OnInterrupt(interrupted);
        },
        this);
  }
  return call;
}

bool Requests::End(fuse_req_t request) {
  const MutexLock lock(mutex_);
  const auto ended = open_.extract(request);
  if (!ended) return false;
  last_answered_[std::this_thread::get_id()] = ended.mapped().call;
  return ended.mapped().overtaken;
}

bool Requests::IsLocked(FileId directory) {
  const MutexLock lock(mutex_);
  return std::any_of(open_.begin(), open_.end(), [&](const auto& item) {
    return std::ranges::count(item.second.traits.directories, directory) > 0;
  });
}

std::vector<Range> Requests::LockedPages(FileId file) {
  std::vector<Range> ranges;
  const MutexLock lock(mutex_);
  for (const auto& [request, open] : open_) {
    if (open.traits.file == file) ranges.push_back(open.traits.pages);
  }
  std::ranges::sort(ranges, {}, &Range::begin);
  return ranges;
}

void Requests::MarkOvertaken(FileId file) {
  const MutexLock lock(mutex_);
  for (auto& [request, open] : open_) open.overtaken |= open.traits.file == file;
}

void Requests::Close() {
  std::vector<cache::Call::Ptr> calls;
  {
    const MutexLock lock(mutex_);
    closed_ = true;
    for (const auto& [request, open] : open_) calls.push_back(open.call);
    // Failing one of these only waits until its answer has left libfuse.
    for (const auto& [thread, call] : last_answered_) calls.push_back(call);
  }
  for (const cache::Call::Ptr& call : calls) call->Fail(Closed());
}

// libfuse holds the request's lock here, so the answer must come from elsewhere.
void Requests::OnInterrupt(fuse_req_t request) {
  const MutexLock lock(mutex_);
  if (const auto found = open_.find(request); found != open_.end()) {
    timers_.Post([this, call = found->second.call, any = found->second.traits.ends_on_any_signal] {
      Watch(call, any);
    });
  }
}

// A later signal brings no second interrupt, so we keep looking.
void Requests::Watch(const cache::Call::Ptr& call, bool any_signal) {
  if (!call->ended() && (any_signal || IsBeingKilled(call->caller().pid))) {
    call->Fail({.code = EINTR});
  }
  if (call->ended()) return;
  timers_.PostAfter(kWatchInterval, [this, call, any_signal] { Watch(call, any_signal); });
}

}  // namespace nearfs::fuse

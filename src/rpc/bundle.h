#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <utility>

#include "nearfs/base/executor.h"
#include "nearfs/base/mutex.h"
#include "nearfs/model/link.h"
#include "rpc/stream.h"

namespace nearfs::rpc {

// The control stream, then the data streams. The kernel's send buffer caps one TCP connection at
// about 350 Mbit/s over 64 ms, so four fill a gigabit.
inline constexpr size_t kControlStream = 0;
inline constexpr size_t kStreams = 5;

// The engines keep far less in flight, so a connection with more to send is not being read.
inline constexpr uint64_t kMaxQueuedBytes = 256 * kMiB;

inline ConnectionId NewConnectionId() {
  static std::atomic<uint64_t> last = 0;
  return ConnectionId{++last};
}

// A Connection made of streams, at either end. It gathers them, opens, and closes when one breaks.
// Closing does not wait for them: a write into a dead network can take half a minute to fail.
template <typename In, typename Out>
class Bundle final : public Connection<Out>,
                     public Receiver<In>,
                     public std::enable_shared_from_this<Bundle<In, Out>> {
 public:
  using StreamPtr = std::shared_ptr<Stream<In, Out>>;
  // Runs on the executor once the bundle has closed, after OnClose if it was ever open.
  using OnEnd = std::function<void(bool was_open, const Error& why)>;

  // `endpoint` and `executor` must last until `on_end` has run. The bundle may last longer.
  Bundle(Endpoint<In>& endpoint, Executor& executor, OnEnd on_end)
      : endpoint_(endpoint), executor_(executor), on_end_(std::move(on_end)) {}

  // False if that place is taken or the bundle has closed.
  bool Add(size_t index, StreamPtr stream) {
    const MutexLock lock(mutex_);
    if (closed_ || streams_.at(index)) return false;
    streams_[index] = std::move(stream);
    return true;
  }

  // Call it once for each stream that both ends have accepted. The last such call opens the
  // bundle, and `announce` must then call the endpoint's OnOpen.
  void Accepted(const std::function<void()>& announce) {
    Streams streams;
    {
      const MutexLock lock(mutex_);
      if (++accepted_ < kStreams || closed_) return;
      opened_ = true;
      ++calls_;
      streams = streams_;
    }
    announce();
    LeaveEndpoint();
    for (const StreamPtr& stream : streams) stream->Read();
  }

  void BreakUnlessOpen(Error why) { Shut(std::move(why), /*even_if_open=*/false); }
  void Break(Error why) override { Shut(std::move(why), /*even_if_open=*/true); }
  void Close() override {
    Break({.code = ECONNABORTED, .cause = "this end closed the connection"});
  }

  // Whether a message has come since the last call.
  bool TakeHeard() { return heard_.exchange(false); }

  ConnectionId id() const override { return id_; }

  void Send(Lane lane, Out message) override {
    const uint64_t bytes = message.ByteSizeLong();
    const Result<StreamPtr> stream = Choose(lane, bytes);
    if (!stream) return Break(stream.error());
    (*stream)->Send(std::move(message), bytes);
  }

  void Receive(In message) override {
    {
      const MutexLock lock(mutex_);
      if (closed_) return;
      ++calls_;
    }
    heard_ = true;
    endpoint_.OnMessage(id_, std::move(message));
    LeaveEndpoint();
  }

 private:
  using Streams = std::array<StreamPtr, kStreams>;

  Result<StreamPtr> Choose(Lane lane, uint64_t bytes) {
    if (bytes > kMaxMessageBytes) return Fail(EMSGSIZE, "a message was too large to send");
    const MutexLock lock(mutex_);
    if (closed_) return Fail(ENOTCONN);
    for (const StreamPtr& stream : streams_) bytes += stream->queued_bytes();
    if (bytes > kMaxQueuedBytes) return Fail(ENOBUFS, "the other end has stopped reading");
    if (lane == Lane::kControl) return streams_[kControlStream];

    // Ties go round: a stream with nothing queued here may still have a full socket.
    std::rotate(streams_.begin() + 1, streams_.begin() + 2, streams_.end());
    return *std::min_element(streams_.begin() + 1, streams_.end(), [](auto& one, auto& other) {
      return one->queued_bytes() < other->queued_bytes();
    });
  }

  void Shut(Error why, bool even_if_open) {
    Streams streams;
    {
      const MutexLock lock(mutex_);
      if (closed_ || (opened_ && !even_if_open)) return;
      closed_ = std::move(why);
      streams.swap(streams_);
      EndIfQuiet();
    }
    for (const StreamPtr& stream : streams) {
      if (stream) stream->End();
    }
  }

  void LeaveEndpoint() {
    const MutexLock lock(mutex_);
    --calls_;
    EndIfQuiet();
  }

  // No call begins after the close, so this posts exactly once.
  void EndIfQuiet() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (!closed_ || calls_ > 0) return;
    executor_.Post([self = this->shared_from_this(), was_open = opened_, why = *closed_] {
      // The thread that posted this must be out of the executor before its owner may go.
      {
        const MutexLock posted(self->mutex_);
      }
      if (was_open) self->endpoint_.OnClose(self->id_, why);
      self->on_end_(was_open, why);
    });
  }

  const ConnectionId id_ = NewConnectionId();
  Endpoint<In>& endpoint_;
  Executor& executor_;
  const OnEnd on_end_;
  std::atomic<bool> heard_ = false;

  Mutex mutex_;
  Streams streams_ ABSL_GUARDED_BY(mutex_);
  size_t accepted_ ABSL_GUARDED_BY(mutex_) = 0;
  bool opened_ ABSL_GUARDED_BY(mutex_) = false;
  std::optional<Error> closed_ ABSL_GUARDED_BY(mutex_);
  int calls_ ABSL_GUARDED_BY(mutex_) = 0;  // To the endpoint, in progress.
};

}  // namespace nearfs::rpc

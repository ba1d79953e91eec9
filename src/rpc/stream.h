#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <memory>
#include <utility>

#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"
#include "rpc/compression.h"

namespace nearfs::rpc {

// Whom a stream tells what it has read, and that it has failed.
template <typename In>
class Receiver {
 public:
  virtual ~Receiver() = default;
  virtual void Receive(In message) = 0;
  virtual void Break(Error why) = 0;
};

// One call in both directions. gRPC allows one read and one write at a time, and neither after
// the call's end; this class queues and keeps to that, and a subclass binds it to gRPC.
//
// Thread-safe. No lock is held while an operation starts, since a write encrypts as it starts.
template <typename In, typename Out>
class Stream {
 public:
  explicit Stream(std::weak_ptr<Receiver<In>> receiver) : receiver_(std::move(receiver)) {}
  virtual ~Stream() = default;

  uint64_t queued_bytes() const { return queued_bytes_; }

  void Send(Out message, uint64_t bytes) {
    {
      const MutexLock lock(mutex_);
      if (ended_) return;
      queued_bytes_ += bytes;
      queue_.push_back({.message = std::move(message), .bytes = bytes});
      if (std::exchange(writing_, true)) return;
    }
    WriteNext();
  }

  // Call it once; reading then goes on by itself.
  void Read() {
    {
      const MutexLock lock(mutex_);
      if (ended_) return;
      ++starting_;
    }
    BeginRead(&incoming_);
    Started();
  }

  // Cancels the call and drops the queue.
  void End() {
    {
      const MutexLock lock(mutex_);
      if (std::exchange(ended_, true)) return;
      queue_.clear();
      ++starting_;
    }
    Started();
  }

 protected:
  // The first two lead to ReadDone and WriteDone. Abort is called once, after all others.
  virtual void BeginRead(In* message) = 0;
  virtual void BeginWrite(const Out* message) = 0;
  virtual void Abort() = 0;

  void ReadDone(bool ok) {
    if (!ok) return Broke();
    if (const std::string packed = std::move(*incoming_.mutable_zstd());
        !packed.empty() && !Unpack(packed, incoming_)) {
      return Broke({.code = EBADMSG, .cause = "a compressed message was malformed"});
    }
    if (const auto receiver = receiver_.lock()) receiver->Receive(std::exchange(incoming_, {}));
    Read();
  }

  void WriteDone(bool ok) {
    if (!ok) return Broke();
    queued_bytes_ -= std::exchange(outgoing_, {}).bytes;
    WriteNext();
  }

  void Broke(Error why = {.code = ECONNRESET, .cause = "the connection was lost"}) {
    if (const auto receiver = receiver_.lock()) receiver->Break(std::move(why));
    End();
  }

 private:
  struct Queued {
    Out message;
    uint64_t bytes = 0;
  };

  void WriteNext() {
    {
      const MutexLock lock(mutex_);
      writing_ = !queue_.empty();
      if (!writing_) return;
      outgoing_ = std::move(queue_.front());
      queue_.pop_front();
      ++starting_;
    }
    if (std::optional<std::string> packed = compressor_.Pack(outgoing_.message, outgoing_.bytes)) {
      outgoing_.message = Out();
      outgoing_.message.set_zstd(*std::move(packed));
    }
    BeginWrite(&outgoing_.message);
    Started();
  }

  // The last thread to leave an ended stream aborts it.
  void Started() {
    {
      const MutexLock lock(mutex_);
      if (--starting_ > 0 || !ended_) return;
    }
    Abort();
  }

  const std::weak_ptr<Receiver<In>> receiver_;
  In incoming_;      // Belongs to the read in progress,
  Queued outgoing_;  // and these to the write.
  Compressor compressor_;
  std::atomic<uint64_t> queued_bytes_ = 0;

  Mutex mutex_;
  std::deque<Queued> queue_ ABSL_GUARDED_BY(mutex_);
  bool writing_ ABSL_GUARDED_BY(mutex_) = false;
  bool ended_ ABSL_GUARDED_BY(mutex_) = false;
  int starting_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace nearfs::rpc

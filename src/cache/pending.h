#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "cache/core.h"

namespace nearfs::cache {

// A value that an attempt has started to get, and that will come with a retry of its call. Used
// only from within attempts.
template <typename T>
class Pending {
 public:
  bool started() const { return slot_ != nullptr; }
  // Null until the value has come.
  T* get() const { return slot_ && slot_->has_value() ? &**slot_ : nullptr; }
  void Reset() { slot_.reset(); }

  // Returns what delivers the value. That must be called with no node locked, and not from within
  // the attempt. It returns false if the call has ended.
  auto Start(Call& call) {
    slot_ = std::make_shared<std::optional<T>>();
    return [slot = slot_, call = call.shared_from_this()](T value) {
      return call->Retry([&] { *slot = std::move(value); });
    };
  }

 private:
  std::shared_ptr<std::optional<T>> slot_;
};

// Makes a local change as durable as has been promised.
class Commitment {
 public:
  // `key` is that of the file whose bytes or attributes have changed; none for a change of names.
  // No node may be locked.
  Step Await(Core& core, Call& call, FileId file, FileId key, bool sync);

 private:
  Pending<Status> done_;
};

// One synchronous change: a Mutation that the origin applies and answers.
class SynchronousChange {
 public:
  struct Options {
    FileId file{};      // The file or directory that it is mainly about.
    FileId not_open{};  // A file whose `opens.removals` has been raised for this request.
    bool want_xld = false;
    bool under_locks = false;
    std::shared_ptr<void> fence;  // Kept until the answer, even if the call ends before.
  };

  bool sent() const { return answer_.started(); }
  void Reset() { answer_.Reset(); }
  Progress Send(Context& context, Call& call, wire::Mutation mutation, const Options& options);
  // The answer, its failure, or null if the call must go on waiting.
  Result<const wire::Answer*> Answer() const;

 private:
  Pending<wire::Answer> answer_;
};

}  // namespace nearfs::cache

#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>

#include <absl/functional/any_invocable.h>

#include "nearfs/base/clock.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"

namespace nearfs::cache {

struct Caller {
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t pid = 0;
};

// What a parked call lacks.
enum class Lack : uint8_t {
  kAttributes,
  kDelegation,
  kXld,
  kNames,
  kBytes,
  kLock,
  kRoom,
  kLease,
  kAnswer,
  kWriteBack,
  kKernel,
  kDisk,
};

enum class Progress : uint8_t { kDone, kParked };
using Step = Result<Progress>;

// One call on the file system, from its start until it is answered. A call that cannot finish from
// local state is parked, holding no thread, and is tried again when what it lacks has arrived.
// It ends exactly once: by the reply of its operation, or by `on_error`. Thread-safe.
class Call : public std::enable_shared_from_this<Call> {
 public:
  using Ptr = std::shared_ptr<Call>;
  // Must bear being run when nothing has changed.
  using Attempt = absl::AnyInvocable<Step(Call&)>;  // GCC 12's own needs a complete type.

  struct Wait {
    FileId file{};
    Lack lack{};
    Instant since;
  };

  Call(Caller caller, std::function<void(const Error&)> on_error)
      : caller_(caller), on_error_(std::move(on_error)) {}

  // Ends the call with an error, unless it has ended. A change that was sent may still happen.
  void Fail(const Error& error);

  const Caller& caller() const { return caller_; }
  bool ended();
  std::optional<Wait> wait();  // Nothing once the call has ended.

  // ---- For the engine, which must hold no node's lock. ----

  void Start(Attempt attempt);
  // Runs `update`, and then the attempt again. False, having run neither, if the call has ended.
  bool Retry(const std::function<void()>& update = nullptr);

  // ---- Only from within an attempt. ----

  // Notes what the call waits for. Returns whether this is its first wait.
  bool NoteWait(const Wait& wait);
  bool has_waited() const { return wait_.has_value(); }
  // What to undo if the call is failed from outside.
  void OnAbandon(std::function<void()> undo) { on_abandon_ = std::move(undo); }

 private:
  void Run() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void End() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Caller caller_;
  const std::function<void(const Error&)> on_error_;
  Mutex mutex_;  // Held throughout an attempt, so it guards the fields below.
  Attempt attempt_;
  std::function<void()> on_abandon_;
  std::optional<Wait> wait_;
  bool ended_ = false;
};

}  // namespace nearfs::cache

#pragma once

#include <coroutine>
#include <exception>
#include <map>
#include <memory>
#include <optional>
#include <utility>

#include "nearfs/base/executor.h"
#include "store/test_support.h"

namespace nearfs::sim {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)
using store::Dice;

// Simulated time, in which everything runs on one thread in an order that the seed decides.
class Scheduler final : public Clock {
 public:
  explicit Scheduler(uint64_t seed) : dice(seed) {}

  Instant Now() const override { return now_; }
  Timestamp WallTime() const override {
    const int64_t nanos = now_.time_since_epoch().count();
    return {.seconds = 1'800'000'000 + (nanos / 1'000'000'000),
            .nanos = static_cast<uint32_t>(nanos % 1'000'000'000)};
  }

  // Tasks for one instant run in the order given.
  void At(Instant when, Task task) { queue_.emplace(std::max(when, now_), std::move(task)); }
  void After(Duration delay, Task task) { At(now_ + delay, std::move(task)); }
  Duration Upto(Duration most) { return Duration(dice.Below(most.count() + 1)); }

  // False if `done` is still false after so much time.
  template <typename Condition>
  bool RunUntil(const Condition& done, Duration most) {
    const Instant deadline = now_ + most;
    while (!done()) {
      if (queue_.empty() || queue_.begin()->first > deadline) {
        now_ = deadline;
        return false;
      }
      auto next = queue_.extract(queue_.begin());
      now_ = next.key();
      next.mapped()();
    }
    return true;
  }
  void RunFor(Duration time) {
    RunUntil([] { return false; }, time);
  }

  Dice dice;

 private:
  Instant now_{1000s};
  std::multimap<Instant, Task> queue_;
};

// The threads of a simulated process. Its tasks end with it.
class Threads final : public Executor {
 public:
  // Each task is late by up to `lag`. Without one, they run in order.
  Threads(Scheduler& scheduler, Duration lag) : scheduler_(scheduler), lag_(lag) {}

  void Post(Task task) override { PostAfter(Duration(), std::move(task)); }
  void PostAfter(Duration delay, Task task) override {
    const Duration lag = lag_ == Duration() ? lag_ : scheduler_.Upto(lag_);
    scheduler_.After(delay + lag,
                     [alive = std::weak_ptr(alive_), task = std::move(task)]() mutable {
                       if (!alive.expired()) task();
                     });
  }

 private:
  Scheduler& scheduler_;
  const Duration lag_;
  const std::shared_ptr<bool> alive_ = std::make_shared<bool>();
};

// A value that a script can co_await.
template <typename T>
class Future {
 public:
  explicit Future(Scheduler& scheduler) : state_(std::make_shared<State>(scheduler)) {}

  void Set(T value) const {
    state_->value = std::move(value);
    if (state_->waiter) state_->scheduler.After(Duration(), state_->waiter);
  }

  bool await_ready() const { return state_->value.has_value(); }
  void await_suspend(std::coroutine_handle<> waiter) const { state_->waiter = waiter; }
  T await_resume() const { return *state_->value; }

 private:
  struct State {
    explicit State(Scheduler& given) : scheduler(given) {}
    Scheduler& scheduler;
    std::optional<T> value;
    std::coroutine_handle<> waiter;
  };
  std::shared_ptr<State> state_;
};

// What a simulated program does. It starts at once, and nobody waits for it.
struct Script {
  struct promise_type {  // NOLINT(readability-identifier-naming): the language's name.
    static Script get_return_object() { return {}; }
    static std::suspend_never initial_suspend() { return {}; }
    static std::suspend_never final_suspend() noexcept { return {}; }
    static void return_void() {}
    static void unhandled_exception() { std::terminate(); }
  };
};

}  // namespace nearfs::sim

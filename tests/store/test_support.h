#pragma once

#include <cstdint>
#include <deque>
#include <random>
#include <string>
#include <utility>

#include "nearfs/base/executor.h"
#include "nearfs/base/result.h"

namespace nearfs::store {

// Runs tasks only when told to. Not thread-safe.
class ManualExecutor final : public Executor {
 public:
  void Post(Task task) override { tasks_.push_back(std::move(task)); }
  void PostAfter(Duration /*delay*/, Task task) override { Post(std::move(task)); }

  bool RunOne() {
    if (tasks_.empty()) return false;
    Task task = std::move(tasks_.front());
    tasks_.pop_front();
    task();
    return true;
  }
  void RunAll() {
    while (RunOne()) {
    }
  }

 private:
  std::deque<Task> tasks_;
};

// The same on every platform, unlike the standard distributions.
class Dice {
 public:
  explicit Dice(uint64_t seed) : random_(seed) {}

  uint64_t Below(uint64_t bound) { return random_() % bound; }
  uint64_t Between(uint64_t least, uint64_t most) { return least + Below(most - least + 1); }
  bool OneIn(uint64_t chances) { return Below(chances) == 0; }
  uint64_t Seed() { return random_(); }

  std::string Bytes(uint64_t size) {
    std::string bytes;
    bytes.reserve(size + sizeof(uint64_t));
    while (bytes.size() < size) {
      const uint64_t word = random_();
      bytes.append(reinterpret_cast<const char*>(&word), sizeof(word));
    }
    bytes.resize(size);
    return bytes;
  }

 private:
  std::mt19937_64 random_;
};

}  // namespace nearfs::store

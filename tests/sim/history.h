#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <string>
#include <vector>

namespace nearfs::sim {

// The calls made on one file or directory, to be checked for linearizability.
class History {
 public:
  // Applies a call to the state. False if the call could not have given its result there.
  using Effect = std::function<bool(std::string& state)>;
  static constexpr uint64_t kNever = std::numeric_limits<uint64_t>::max();

  struct Call {
    uint64_t begin = 0;
    uint64_t end =
        kNever;  // A call that never returned may take effect at any time, or not at all.
    Effect effect;
    std::string text;
  };

  explicit History(std::string initial) : initial_(std::move(initial)) {}

  uint64_t Now() { return ++ticks_; }
  void Add(Call call) { calls_.push_back(std::move(call)); }

  // Whether some order of the calls explains all results, with each call taking effect between its
  // begin and its end.
  bool IsLinearizable() const;
  std::string ToString() const;

 private:
  std::string initial_;
  uint64_t ticks_ = 0;
  std::vector<Call> calls_;
};

}  // namespace nearfs::sim

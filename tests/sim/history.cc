#include "sim/history.h"

#include <algorithm>
#include <set>
#include <utility>

namespace nearfs::sim {
namespace {

// A depth-first search over orders, which visits each pair of calls taken and state once.
class Search {
 public:
  explicit Search(std::vector<History::Call> calls)
      : calls_(std::move(calls)), taken_(calls_.size(), '-') {
    std::ranges::sort(calls_, {}, &History::Call::begin);
  }

  bool From(const std::string& state) {
    uint64_t first_end = History::kNever;
    for (size_t i = 0; i < calls_.size(); ++i) {
      if (taken_[i] == '-') first_end = std::min(first_end, calls_[i].end);
    }
    if (first_end == History::kNever) return true;
    if (!seen_.insert(taken_ + state).second) return false;
    // Calls that never returned come last, as most of them never happened.
    for (const bool returned : {true, false}) {
      for (size_t i = 0; i < calls_.size() && calls_[i].begin < first_end; ++i) {
        if (taken_[i] != '-' || returned != (calls_[i].end != History::kNever)) continue;
        std::string next = state;
        if (!calls_[i].effect(next) || (!returned && next == state)) continue;
        taken_[i] = '+';
        if (From(next)) return true;
        taken_[i] = '-';
      }
    }
    return false;
  }

 private:
  std::vector<History::Call> calls_;
  std::string taken_;
  std::set<std::string> seen_;
};

}  // namespace

bool History::IsLinearizable() const { return Search(calls_).From(initial_); }

std::string History::ToString() const {
  std::string text;
  for (const Call& call : calls_) {
    text += std::to_string(call.begin) + ".." +
            (call.end == kNever ? "never" : std::to_string(call.end)) + " " + call.text + "\n";
  }
  return text;
}

}  // namespace nearfs::sim

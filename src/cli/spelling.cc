#include "cli/spelling.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include <absl/strings/ascii.h>

namespace nearfs::cli {
namespace {

// The fewest letters to add, drop or replace.
size_t EditDistance(std::string_view from, std::string_view to) {
  std::vector<size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t replaced = diagonal + (absl::ascii_tolower(letter) == to[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({replaced, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

std::string DidYouMean(std::string_view typed, const std::vector<std::string>& words) {
  // A slip seldom changes the first letter: "umount" is nearer to "unmount" than to "mount".
  const auto distance = [&](const std::string& word) {
    return std::pair(EditDistance(typed, word), !typed.starts_with(word.front()));
  };
  const auto nearest = std::ranges::min_element(words, {}, distance);
  if (nearest == words.end() || distance(*nearest).first > (typed.size() > 3 ? 2 : 1)) return {};
  return " (did you mean `" + *nearest + "`?)";
}

}  // namespace nearfs::cli

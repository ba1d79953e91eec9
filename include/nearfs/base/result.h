#pragma once

#include <cerrno>
#include <expected>
#include <string>
#include <string_view>
#include <utility>

namespace nearfs {

// A failure: the errno that a program gets, and the cause that a person reads.
struct Error {
  int code = EIO;
  std::string cause;

  // The cause, or the errno's own text if there is none.
  std::string Message() const;

  // The same failure as "context: message".
  Error Within(std::string_view context) const;
};

template <typename T>
using Result = std::expected<T, Error>;
using Status = Result<void>;

inline std::unexpected<Error> Fail(Error error) { return std::unexpected(std::move(error)); }

inline std::unexpected<Error> Fail(int code, std::string cause = {}) {
  return Fail(Error{.code = code, .cause = std::move(cause)});
}

// The current errno as "action: its text".
std::unexpected<Error> FailErrno(std::string_view action);

// For system calls that return a negative number and set errno.
inline Status CheckCall(long returned, std::string_view action) {
  if (returned < 0) return FailErrno(action);
  return {};
}

}  // namespace nearfs

// Returns the error of a Result from the enclosing function.
#define NEARFS_TRY(...)                                            \
  do {                                                             \
    if (auto nearfs_tried = (__VA_ARGS__); !nearfs_tried) {        \
      return ::std::unexpected(::std::move(nearfs_tried).error()); \
    }                                                              \
  } while (false)

// NEARFS_ASSIGN(auto value, Make()): the value of a Result, or else returns its error.
#define NEARFS_ASSIGN(target, ...) \
  NEARFS_ASSIGN_VIA(NEARFS_JOIN(nearfs_result_, __LINE__), target, __VA_ARGS__)

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are declarations.
#define NEARFS_ASSIGN_VIA(result, target, ...)                        \
  auto result = (__VA_ARGS__);                                        \
  if (!result) return ::std::unexpected(::std::move(result).error()); \
  target = *::std::move(result)
// NOLINTEND(bugprone-macro-parentheses)
#define NEARFS_JOIN(a, b) NEARFS_JOIN_EXPANDED(a, b)
#define NEARFS_JOIN_EXPANDED(a, b) a##b

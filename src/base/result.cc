#include "nearfs/base/result.h"

#include <system_error>

namespace nearfs {

std::string Error::Message() const {
  return cause.empty() ? std::generic_category().message(code) : cause;
}

Error Error::Within(std::string_view context) const {
  return {.code = code, .cause = std::string(context) + ": " + Message()};
}

std::unexpected<Error> FailErrno(std::string_view action) {
  return Fail(Error{.code = errno}.Within(action));
}

}  // namespace nearfs

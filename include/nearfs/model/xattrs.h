#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/wire.pb.h"

namespace nearfs {

// A file's extended attributes, in order of name.
using Xattrs = std::vector<std::pair<std::string, std::string>>;
using WireXattrs = google::protobuf::RepeatedPtrField<wire::Xattr>;

// Of one file, names and values together. They travel with every grant.
inline constexpr size_t kMaxXattrBytes = 128 * kKiB;

inline constexpr std::string_view kAccessAcl = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAcl = "system.posix_acl_default";

enum class XattrKind : uint8_t {
  kUnshared,  // Such as a security label or a capability, which means something on one host only.
  kUser,
  kAcl,
  kPrivileged,  // The trusted namespace, and Samba's copy of a Windows ACL.
};

XattrKind KindOfXattr(std::string_view name);
// Whether an origin with these limits can store it.
bool CanStore(const wire::Limits& limits, XattrKind kind);

// Null if there is none of that name.
const std::string* FindXattr(const Xattrs& xattrs, std::string_view name);
size_t BytesOf(const Xattrs& xattrs);
// Fails as setxattr and removexattr do.
Status Apply(const wire::Mutation::SetXattr& change, Xattrs& xattrs);

WireXattrs ToWire(const Xattrs& xattrs);
Xattrs FromWire(const WireXattrs& xattrs);

}  // namespace nearfs

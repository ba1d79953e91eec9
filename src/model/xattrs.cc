#include "nearfs/model/xattrs.h"

#include <algorithm>

namespace nearfs {

XattrKind KindOfXattr(std::string_view name) {
  if (name.starts_with("user.")) return XattrKind::kUser;
  if (name == kAccessAcl || name == kDefaultAcl) return XattrKind::kAcl;
  if (name.starts_with("trusted.") || name == "security.NTACL") return XattrKind::kPrivileged;
  return XattrKind::kUnshared;
}

bool CanStore(const wire::Limits& limits, XattrKind kind) {
  return (kind == XattrKind::kUser && limits.xattrs()) ||
         (kind == XattrKind::kAcl && limits.acls()) ||
         (kind == XattrKind::kPrivileged && limits.privileged_xattrs());
}

const std::string* FindXattr(const Xattrs& xattrs, std::string_view name) {
  const auto found = std::ranges::find(xattrs, name, &Xattrs::value_type::first);
  return found == xattrs.end() ? nullptr : &found->second;
}

size_t BytesOf(const Xattrs& xattrs) {
  constexpr size_t kOverheadBytes = 24;  // Of each, in a file system.
  size_t bytes = 0;
  for (const auto& [name, value] : xattrs) bytes += kOverheadBytes + name.size() + value.size();
  return bytes;
}

Status Apply(const wire::Mutation::SetXattr& change, Xattrs& xattrs) {
  const std::string& name = change.xattr().name();
  const XattrKind kind = KindOfXattr(name);
  if (kind == XattrKind::kUnshared) return Fail(EOPNOTSUPP);
  if (name.find('.') + 1 == name.size() || name.contains('\0')) return Fail(EINVAL);
  const auto at = std::ranges::lower_bound(xattrs, name, {}, &Xattrs::value_type::first);
  const bool exists = at != xattrs.end() && at->first == name;
  const bool must_exist = change.must_exist() || (change.remove() && kind != XattrKind::kAcl);
  if (exists ? change.must_be_new() : must_exist) return Fail(exists ? EEXIST : ENODATA);
  if (change.remove()) {
    if (exists) xattrs.erase(at);
    return {};
  }
  (exists ? at : xattrs.emplace(at, name, ""))->second = change.xattr().value();
  return BytesOf(xattrs) <= kMaxXattrBytes ? Status() : Fail(ENOSPC);
}

WireXattrs ToWire(const Xattrs& xattrs) {
  WireXattrs out;
  for (const auto& [name, value] : xattrs) {
    wire::Xattr& xattr = *out.Add();
    xattr.set_name(name);
    xattr.set_value(value);
  }
  return out;
}

Xattrs FromWire(const WireXattrs& xattrs) {
  Xattrs out;
  for (const wire::Xattr& xattr : xattrs) out.emplace_back(xattr.name(), xattr.value());
  std::ranges::sort(out);
  return out;
}

}  // namespace nearfs

// As much of CUDA as the kernels use, for a C++ compiler. Threads run one after another, which is
// faithful only without barriers, shared memory and atomics: so those are left undefined.

#include <cstring>
#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__

// Declared one by one, so that a name which NVRTC lacks, such as INFINITY, is missing here too.
extern "C" double exp(double) noexcept;
extern "C" double log(double) noexcept;

static struct { unsigned x; } threadIdx, blockIdx, blockDim;

inline double __longlong_as_double(long long bits) {
    double value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

// A parameter's type as NumPy spells it, after a star if it is a pointer.
template <class Parameter>
std::string spelled() {
    using T = std::remove_cv_t<std::remove_pointer_t<Parameter>>;
    const char *kind = std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
    return std::string(std::is_pointer_v<Parameter> ? "*" : "") + kind + std::to_string(sizeof(T));
}

template <class... Parameters>
std::string signature(void (*)(Parameters...)) {
    return ((spelled<Parameters>() + " ") + ...);
}

// Like cuLaunchKernel, this takes the bytes of each argument on trust. Each has 8 to itself.
template <class T>
T argument(const char *bytes, std::size_t place) {
    T value;
    std::memcpy(&value, bytes + 8 * place, sizeof value);
    return value;
}

template <class... Parameters, std::size_t... places>
void call(void (*kernel)(Parameters...), const char *bytes, std::index_sequence<places...>) {
    kernel(argument<Parameters>(bytes, places)...);
}

template <class... Parameters>
void run(void (*kernel)(Parameters...), int blocks, int threads, bool reverse, const char *bytes) {
    const long long count = (long long)blocks * threads;
    blockDim.x = threads;
    for (long long turn = 0; turn < count; ++turn) {
        const long long number = reverse ? count - 1 - turn : turn;
        blockIdx.x = number / threads;
        threadIdx.x = number % threads;
        call(kernel, bytes, std::index_sequence_for<Parameters...>{});
    }
}

#define EXPORT(name)                                                                     \
    extern "C" const char *signature_##name() {                                          \
        static const std::string text = signature(name);                                 \
        return text.c_str();                                                             \
    }                                                                                    \
    extern "C" void run_##name(int blocks, int threads, int reverse, const char *bytes) { \
        run(name, blocks, threads, reverse, bytes);                                      \
    }

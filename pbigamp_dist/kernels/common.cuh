// Shared by all kernels. cuda.py defines REAL, and CIRCULAR as 0 or 1.
typedef REAL real;
typedef long long offset;
typedef signed char int8;
typedef unsigned char uint8;
typedef unsigned short uint16;

struct alignas(2 * sizeof(real)) cplx {
    real re, im;
};

#define INLINE __device__ inline
INLINE cplx operator+(cplx a, cplx b) { return {a.re + b.re, a.im + b.im}; }
INLINE cplx operator*(cplx a, cplx b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE cplx operator*(real a, cplx b) { return {a * b.re, a * b.im}; }
INLINE cplx conjugate(cplx a) { return {a.re, -a.im}; }
INLINE real conjugate(real a) { return a; }
INLINE bool is_nonzero(cplx a) { return a.re != 0 || a.im != 0; }
INLINE bool is_nonzero(real a) { return a != 0; }

// The real part of conj(a) * b.
INLINE real overlap(cplx a, cplx b) { return a.re * b.re + a.im * b.im; }
INLINE real overlap(real a, real b) { return a * b; }

INLINE void add_to(real* target, real x) { atomicAdd(target, x); }
INLINE void add_to(cplx* target, cplx x) {
    atomicAdd(&target->re, x.re);
    atomicAdd(&target->im, x.im);
}

#if CIRCULAR
typedef cplx number;
#else
typedef real number;
#endif

INLINE offset smaller(offset a, offset b) { return a < b ? a : b; }
INLINE offset thread_number() { return (offset)blockIdx.x * blockDim.x + threadIdx.x; }
